// Opening a file. libc does not go through its own `open`, so every function that opens one has a wrapper.
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "wrap.h"

static bool writes(int flags) {
  return !(flags & O_PATH) && ((flags & O_ACCMODE) != O_RDONLY || flags & (O_CREAT | O_TRUNC));
}

static bool is_nameless(int flags) { return (flags & O_TMPFILE) == O_TMPFILE; }

// Opening a file to write may already change it, so its state is taken first.
struct opening before_open(struct path path, int flags) {
  return (struct opening){path, flags, writes(flags) && path.name ? state_of(path, 0) : (struct state){.type = ABSENT}};
}

static void record_write(struct opening opening) {
  bool only_appends = opening.flags & O_APPEND && (opening.flags & O_ACCMODE) == O_WRONLY;
  enum action action = only_appends ? APPENDED : UPDATED;
  if (opening.flags & O_TRUNC || (action == UPDATED && opening.before.type == ABSENT)) action = WROTE;
  bool may_read = (opening.flags & O_ACCMODE) != O_WRONLY;
  record((struct event){.action = action, .state = opening.before, .detail = may_read}, opening.path);
}

void after_open(struct opening opening, int descriptor) {
  if (!opening.path.name || is_nameless(opening.flags)) return;
  if (descriptor < 0) {
    // An exclusive open that fails has learnt that the file is there.
    if (!(opening.flags & O_CREAT) || errno == EEXIST) record_look(opening.path, errno == EEXIST);
  } else if (writes(opening.flags)) {
    record_write(opening);
  } else {
    enum action action = opening.flags & O_PATH ? LOOKED : READ;
    record((struct event){.action = action, .state = state_of((struct path){descriptor, ""}, 0)}, opening.path);
  }
}

// The mode is passed only with the flags that need one.
#define MODE_AFTER(flags)                                                     \
  ({                                                                          \
    va_list rest;                                                             \
    va_start(rest, flags);                                                    \
    int mode = flags & O_CREAT || is_nameless(flags) ? va_arg(rest, int) : 0; \
    va_end(rest);                                                             \
    mode;                                                                     \
  })

#define OPEN(path, flags, call)                        \
  ({                                                   \
    struct opening opening = before_open(path, flags); \
    int descriptor = call;                             \
    after_open(opening, descriptor);                   \
    descriptor;                                        \
  })

WRAP(int, open, (const char *name, int flags, ...)) {
  return OPEN(FROM_CWD(name), flags, REAL(open)(name, flags, MODE_AFTER(flags)));
}
ALIAS(open64, open);
ALIAS(__open, open);
ALIAS(__open64, open);

WRAP(int, openat, (int at, const char *name, int flags, ...)) {
  return OPEN(((struct path){at, name}), flags, REAL(openat)(at, name, flags, MODE_AFTER(flags)));
}
ALIAS(openat64, openat);

// Programs that were built with _FORTIFY_SOURCE call these two.
WRAP(int, __open_2, (const char *name, int flags)) { return OPEN(FROM_CWD(name), flags, REAL(__open_2)(name, flags)); }
ALIAS(__open64_2, __open_2);

WRAP(int, __openat_2, (int at, const char *name, int flags)) {
  return OPEN(((struct path){at, name}), flags, REAL(__openat_2)(at, name, flags));
}
ALIAS(__openat64_2, __openat_2);

WRAP(int, creat, (const char *name, mode_t mode)) {
  return OPEN(FROM_CWD(name), O_WRONLY | O_CREAT | O_TRUNC, REAL(creat)(name, mode));
}
ALIAS(creat64, creat);

WRAP(int, truncate, (const char *name, off_t size)) {
  return OPEN(FROM_CWD(name), O_WRONLY | (size == 0 ? O_TRUNC : 0), REAL(truncate)(name, size));
}
ALIAS(truncate64, truncate);

// `sort -o` opens its output first, and empties it only when it has read its inputs.
WRAP(int, ftruncate, (int descriptor, off_t size)) {
  struct path file = {descriptor, ""};
  struct state before = size == 0 ? state_of(file, 0) : (struct state){.type = ABSENT};
  int result = REAL(ftruncate)(descriptor, size);
  if (result == 0 && before.type == REGULAR) record((struct event){.action = WROTE, .state = before}, file);
  return result;
}
ALIAS(ftruncate64, ftruncate);

static int flags_of(const char *mode) {
  if (mode[0] == 'w') return O_WRONLY | O_CREAT | O_TRUNC;
  bool is_both = strchr(mode, '+');
  if (mode[0] == 'a') return (is_both ? O_RDWR : O_WRONLY) | O_CREAT | O_APPEND;
  return is_both ? O_RDWR : O_RDONLY;
}

static FILE *after_stream(struct opening opening, FILE *stream) {
  after_open(opening, stream ? fileno_unlocked(stream) : -1);
  return stream;
}

WRAP(FILE *, fopen, (const char *name, const char *mode)) {
  struct opening opening = before_open(FROM_CWD(name), flags_of(mode));
  return after_stream(opening, REAL(fopen)(name, mode));
}
ALIAS(fopen64, fopen);

WRAP(FILE *, freopen, (const char *name, const char *mode, FILE *stream)) {
  struct opening opening = before_open(FROM_CWD(name), flags_of(mode));
  return after_stream(opening, REAL(freopen)(name, mode, stream));
}
ALIAS(freopen64, freopen);

// The child opens the file later, inside libc.
WRAP(int, posix_spawn_file_actions_addopen,
     (posix_spawn_file_actions_t * actions, int as, const char *name, int flags, mode_t mode)) {
  if (writes(flags)) record_write(before_open(FROM_CWD(name), flags));
  else record((struct event){.action = READ, .state = state_of(FROM_CWD(name), 0)}, FROM_CWD(name));
  return REAL(posix_spawn_file_actions_addopen)(actions, as, name, flags, mode);
}

// These fill in the name that they are given.
static int after_temporary(const char *name, int descriptor) {
  if (descriptor >= 0) record((struct event){.action = WROTE}, FROM_CWD(name));
  return descriptor;
}

WRAP(int, mkstemp, (char *name)) { return after_temporary(name, REAL(mkstemp)(name)); }
ALIAS(mkstemp64, mkstemp);

WRAP(int, mkostemp, (char *name, int flags)) { return after_temporary(name, REAL(mkostemp)(name, flags)); }
ALIAS(mkostemp64, mkostemp);

WRAP(int, mkstemps, (char *name, int suffix)) { return after_temporary(name, REAL(mkstemps)(name, suffix)); }
ALIAS(mkstemps64, mkstemps);

WRAP(int, mkostemps, (char *name, int suffix, int flags)) {
  return after_temporary(name, REAL(mkostemps)(name, suffix, flags));
}
ALIAS(mkostemps64, mkostemps);
