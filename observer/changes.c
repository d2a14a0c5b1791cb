// Making, removing and renaming a name.
#include "wrap.h"

// Records the call if it succeeds, with the state that the name had before it.
#define CHANGE(what, path, call)                                                         \
  ({                                                                                     \
    struct event event = {.action = what, .state = state_of(path, AT_SYMLINK_NOFOLLOW)}; \
    int result = call;                                                                   \
    if (result == 0) record(event, path);                                                \
    result;                                                                              \
  })
#define AT(at, name) ((struct path){at, name})

WRAP(int, unlink, (const char *name)) { return CHANGE(REMOVED, FROM_CWD(name), REAL(unlink)(name)); }

WRAP(int, unlinkat, (int at, const char *name, int flags)) {
  return CHANGE(REMOVED, AT(at, name), REAL(unlinkat)(at, name, flags));
}

WRAP(int, remove, (const char *name)) { return CHANGE(REMOVED, FROM_CWD(name), REAL(remove)(name)); }

WRAP(int, rmdir, (const char *name)) { return CHANGE(REMOVED, FROM_CWD(name), REAL(rmdir)(name)); }

// These succeed only if the name was free.
static int after_making(struct path path, int result) {
  if (result == 0) record((struct event){.action = WROTE}, path);
  return result;
}

WRAP(int, mkdir, (const char *name, mode_t mode)) { return after_making(FROM_CWD(name), REAL(mkdir)(name, mode)); }

WRAP(int, mkdirat, (int at, const char *name, mode_t mode)) {
  return after_making(AT(at, name), REAL(mkdirat)(at, name, mode));
}

WRAP(char *, mkdtemp, (char *name)) {
  char *made = REAL(mkdtemp)(name);
  after_making(FROM_CWD(name), made ? 0 : -1);
  return made;
}

WRAP(int, mkfifo, (const char *name, mode_t mode)) { return after_making(FROM_CWD(name), REAL(mkfifo)(name, mode)); }

WRAP(int, symlink, (const char *target, const char *name)) {
  return after_making(FROM_CWD(name), REAL(symlink)(target, name));
}

WRAP(int, symlinkat, (const char *target, int at, const char *name)) {
  return after_making(AT(at, name), REAL(symlinkat)(target, at, name));
}

// A hard link is a copy of its original.
static int after_linking(struct path original, struct path path, int result) {
  if (result == 0 && original.name[0]) record((struct event){.action = READ, .state = state_of(original, 0)}, original);
  return after_making(path, result);
}

WRAP(int, link, (const char *original, const char *name)) {
  return after_linking(FROM_CWD(original), FROM_CWD(name), REAL(link)(original, name));
}

WRAP(int, linkat, (int original_at, const char *original, int at, const char *name, int flags)) {
  return after_linking(AT(original_at, original), AT(at, name), REAL(linkat)(original_at, original, at, name, flags));
}

struct move {
  struct path from, to;
  struct state moved, replaced;
};

static struct move before_move(struct path from, struct path to) {
  return (struct move){from, to, state_of(from, AT_SYMLINK_NOFOLLOW), state_of(to, AT_SYMLINK_NOFOLLOW)};
}

static int after_move(struct move move, int result) {
  if (result != 0 && move.moved.type == ABSENT) record_look(move.from, false);
  if (result != 0 || !is_observing()) return result;
  uint32_t number = log_new_number();
  record((struct event){.action = MOVED_FROM, .state = move.moved, .detail = number}, move.from);
  record((struct event){.action = MOVED_TO, .state = move.replaced, .detail = number}, move.to);
  return result;
}

WRAP(int, rename, (const char *from, const char *to)) {
  struct move move = before_move(FROM_CWD(from), FROM_CWD(to));
  return after_move(move, REAL(rename)(from, to));
}

WRAP(int, renameat, (int from_at, const char *from, int to_at, const char *to)) {
  struct move move = before_move(AT(from_at, from), AT(to_at, to));
  return after_move(move, REAL(renameat)(from_at, from, to_at, to));
}

int observed_rename(struct path from, struct path to, unsigned flags) {
  struct move move = before_move(from, to);
  return after_move(move, (int)as_libc_result(KERNEL(renameat2, from.at, from.name, to.at, to.name, flags)));
}

// An older libc lacks this one. A newer one answers for an old kernel as this does.
WRAP(int, renameat2, (int from_at, const char *from, int to_at, const char *to, unsigned flags)) {
  if (flags == 0) return wrapped_renameat(from_at, from, to_at, to);
  int result = observed_rename(AT(from_at, from), AT(to_at, to), flags);
  if (result != 0 && errno == ENOSYS) errno = EINVAL;
  return result;
}
