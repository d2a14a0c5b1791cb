// How to stand in for a function of libc, and how to reach the real one.
#pragma once

#include <dlfcn.h>
#include <sys/types.h>

#include "kernel.h"
#include "observer.h"

#define EXPORTED __attribute__((visibility("default")))

// Defines the symbol `name`. In C it is `wrapped_name`, so that libc's headers cannot rename it or assume things of it.
#define WRAP(type, name, parameters)                      \
  EXPORTED type wrapped_##name parameters __asm__(#name); \
  type wrapped_##name parameters

// Another name for the same wrapper. On a 64-bit machine `open64` is `open`.
#define ALIAS(alias_name, name) \
  EXPORTED extern __typeof__(wrapped_##name) wrapped_##alias_name __asm__(#alias_name) __attribute__((alias(#name)))

struct real_function {
  const char *symbol, *version;
  void *address;
};

// start.c
void *find_real(const struct real_function *real);

// The function that the program would have called without us. `start.c` finds them all in their section and looks them
// up at once, because `dlsym` is unsafe in a signal handler. Only a call that comes before that looks one up here.
#define REAL(name) ((__typeof__(&wrapped_##name))REAL_ADDRESS(#name, NULL))

// For a function that glibc has in several versions. Before 2.36, `dlsym` would give the oldest.
#define REAL_OF_VERSION(name, version) ((__typeof__(&wrapped_##name))REAL_ADDRESS(#name, version))

#define REAL_ADDRESS(symbol, version)                                                           \
  ({                                                                                            \
    static struct real_function real                                                            \
        __attribute__((section("real_functions"), used, aligned(8))) = {symbol, version, NULL}; \
    real.address ? real.address : find_real(&real);                                             \
  })
