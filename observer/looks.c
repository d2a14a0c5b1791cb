// Asking about a file without opening it. Python does no more than this to a module whose bytecode it has cached.
#include "wrap.h"

// The `stat` functions go straight to the kernel, because which of them libc has depends on its version.
int observed_stat(struct path path, struct stat *status, int flags) {
  int result = (int)as_libc_result(KERNEL(newfstatat, path.at, path.name, status, flags));
  if (result != 0) record_look(path, false);
  else if (path.name && path.name[0]) record((struct event){.action = LOOKED, .state = state_from(status)}, path);
  return result;
}

WRAP(int, stat, (const char *name, struct stat *status)) { return observed_stat(FROM_CWD(name), status, 0); }
ALIAS(stat64, stat);

WRAP(int, lstat, (const char *name, struct stat *status)) {
  return observed_stat(FROM_CWD(name), status, AT_SYMLINK_NOFOLLOW);
}
ALIAS(lstat64, lstat);

WRAP(int, fstatat, (int at, const char *name, struct stat *status, int flags)) {
  return observed_stat((struct path){at, name}, status, flags);
}
ALIAS(fstatat64, fstatat);

// Programs that were built before glibc 2.33 call these. On a 64-bit machine, every version is the kernel's.
#define VERSION int version __attribute__((unused))

WRAP(int, __xstat, (VERSION, const char *name, struct stat *status)) { return wrapped_stat(name, status); }
ALIAS(__xstat64, __xstat);

WRAP(int, __lxstat, (VERSION, const char *name, struct stat *status)) { return wrapped_lstat(name, status); }
ALIAS(__lxstat64, __lxstat);

WRAP(int, __fxstatat, (VERSION, int at, const char *name, struct stat *status, int flags)) {
  return wrapped_fstatat(at, name, status, flags);
}
ALIAS(__fxstatat64, __fxstatat);

int observed_statx(struct path path, int flags, unsigned mask, void *status) {
  int result = (int)as_libc_result(KERNEL(statx, path.at, path.name, flags, mask, status));
  if (result != 0) record_look(path, false);
  else if (path.name && path.name[0]) {
    record((struct event){.action = LOOKED, .state = state_of(path, flags & AT_SYMLINK_NOFOLLOW)}, path);
  }
  return result;
}

// Where the kernel is too old for the call, a newer libc makes up for it.
WRAP(int, statx, (int at, const char *name, int flags, unsigned mask, void *status)) {
  int result = observed_statx((struct path){at, name}, flags, mask, status);
  if (result == 0 || errno != ENOSYS) return result;
  __typeof__(&wrapped_statx) emulated = dlsym(RTLD_NEXT, "statx");
  if (emulated) result = emulated(at, name, flags, mask, status);
  record_look((struct path){at, name}, result == 0);
  return result;
}

static int after_look(struct path path, int result) {
  record_look(path, result == 0);
  return result;
}

WRAP(int, access, (const char *name, int mode)) { return after_look(FROM_CWD(name), REAL(access)(name, mode)); }

WRAP(int, euidaccess, (const char *name, int mode)) { return after_look(FROM_CWD(name), REAL(euidaccess)(name, mode)); }
ALIAS(eaccess, euidaccess);

WRAP(int, faccessat, (int at, const char *name, int mode, int flags)) {
  return after_look((struct path){at, name}, REAL(faccessat)(at, name, mode, flags));
}

// Names are recorded from where the process really is, so only this shows a link on the way there. And the loader keeps
// the name of a library as it was given, which may start from the folder that is being left.
WRAP(int, chdir, (const char *name)) {
  record_libraries();
  if (name && name[0]) record((struct event){.action = LOOKED, .state = state_of(FROM_CWD(name), 0)}, FROM_CWD(name));
  return REAL(chdir)(name);
}

// A program that resolves a link goes on with the target's name, so only these calls show that the link mattered.
static ssize_t after_read_link(struct path path, ssize_t length) {
  if (length < 0) record_look(path, false);
  else record((struct event){.action = READ_LINK, .state.type = LINK}, path);
  return length;
}

// jemalloc calls this as it starts, when `dlsym` would call jemalloc again.
WRAP(ssize_t, readlink, (const char *name, char *target, size_t size)) {
  return after_read_link(FROM_CWD(name), as_libc_result(KERNEL(readlinkat, AT_FDCWD, name, target, size)));
}

WRAP(ssize_t, readlinkat, (int at, const char *name, char *target, size_t size)) {
  return after_read_link((struct path){at, name}, REAL(readlinkat)(at, name, target, size));
}

static char *after_resolving(const char *name, char *resolved) {
  if (resolved && name[0])
    record((struct event){.action = READ_LINK, .state = state_of(FROM_CWD(name), AT_SYMLINK_NOFOLLOW)}, FROM_CWD(name));
  record_look(FROM_CWD(name), resolved != NULL);
  return resolved;
}

WRAP(char *, realpath, (const char *name, char *resolved)) {
  return after_resolving(name, REAL_OF_VERSION(realpath, "GLIBC_2.3")(name, resolved));
}

WRAP(char *, __realpath_chk, (const char *name, char *resolved, size_t size)) {
  return after_resolving(name, REAL(__realpath_chk)(name, resolved, size));
}

WRAP(char *, canonicalize_file_name, (const char *name)) { return wrapped_realpath(name, NULL); }
