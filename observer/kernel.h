// System calls that pass by libc, and so by our own wrappers too. A failure gives minus the error, and leaves `errno`.
#pragma once

#include <errno.h>
#include <sys/syscall.h>

_Static_assert(sizeof(long) == 8, "The observer is for 64-bit machines.");

static inline long kernel_call(long number, long a, long b, long c, long d, long e, long f) {
#if defined(__x86_64__)
  register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
  __asm__ volatile("syscall"
                   : "+a"(number)
                   : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                   : "rcx", "r11", "memory");
  return number;
#elif defined(__aarch64__)
  register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c;
  register long x3 __asm__("x3") = d, x4 __asm__("x4") = e, x5 __asm__("x5") = f;
  __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
  return x0;
#else
#error "The observer is for x86_64 and aarch64."
#endif
}

// KERNEL(close, descriptor), with up to six arguments.
#define KERNEL(...) KERNEL_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define KERNEL_PADDED(name, a, b, c, d, e, f, ...) \
  kernel_call(SYS_##name, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

static inline int has_failed(long result) { return result < 0 && result > -4096; }

// As libc would give it: -1 and `errno`.
static inline long as_libc_result(long result) {
  if (!has_failed(result)) return result;
  errno = (int)-result;
  return -1;
}

// Calls that are newer than the oldest headers that we build with.
#if defined(__x86_64__)
#define BY_MACHINE(x86_64, aarch64) x86_64
#else
#define BY_MACHINE(x86_64, aarch64) aarch64
#endif
#ifndef SYS_io_uring_setup
#define SYS_io_uring_setup 425
#endif
#ifndef SYS_openat2
#define SYS_openat2 437
#endif
#ifndef SYS_statx
#define SYS_statx BY_MACHINE(332, 291)
#endif
#ifndef SYS_renameat2
#define SYS_renameat2 BY_MACHINE(316, 276)
#endif
#ifndef SYS_execveat
#define SYS_execveat BY_MACHINE(322, 281)
#endif
