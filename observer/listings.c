// Listing a folder.
#include <dirent.h>
#include <glob.h>

#include "wrap.h"

#define CALLER __builtin_return_address(0)

static void after_listing(struct path folder, bool was_listed, const void *caller) {
  if (was_listed) record_listing(LISTED, folder, caller);
  else record_look(folder, false);
}

WRAP(DIR *, opendir, (const char *name)) {
  DIR *folder = REAL(opendir)(name);
  after_listing(FROM_CWD(name), folder != NULL, CALLER);
  return folder;
}

WRAP(DIR *, fdopendir, (int descriptor)) {
  DIR *folder = REAL(fdopendir)(descriptor);
  if (folder) record_listing(LISTED, (struct path){descriptor, ""}, CALLER);
  return folder;
}

WRAP(ssize_t, getdents64, (int descriptor, void *entries, size_t size)) {
  ssize_t length = as_libc_result(KERNEL(getdents64, descriptor, entries, size > INT32_MAX ? INT32_MAX : size));
  if (length > 0) record_listing(LISTED, (struct path){descriptor, ""}, CALLER);
  return length;
}

WRAP(int, scandirat, (int at, const char *name, void *entries, void *filter, void *order)) {
  int count = REAL(scandirat)(at, name, entries, filter, order);
  after_listing((struct path){at, name}, count >= 0, CALLER);
  return count;
}
ALIAS(scandirat64, scandirat);

WRAP(int, scandir, (const char *name, void *entries, void *filter, void *order)) {
  int count = REAL(scandir)(name, entries, filter, order);
  after_listing(FROM_CWD(name), count >= 0, CALLER);
  return count;
}
ALIAS(scandir64, scandir);

// These walk a whole tree inside libc.
WRAP(int, ftw, (const char *name, void *visit, int descriptors)) {
  record_listing(LISTED_TREE, FROM_CWD(name), CALLER);
  return REAL(ftw)(name, visit, descriptors);
}
ALIAS(ftw64, ftw);

WRAP(int, nftw, (const char *name, void *visit, int descriptors, int flags)) {
  record_listing(LISTED_TREE, FROM_CWD(name), CALLER);
  return REAL_OF_VERSION(nftw, "GLIBC_2.3.3")(name, visit, descriptors, flags);
}
ALIAS(nftw64, nftw);

WRAP(void *, fts_open, (char *const names[], int options, void *order)) {
  for (char *const *name = names; *name; name++) record_listing(LISTED_TREE, FROM_CWD(*name), CALLER);
  return REAL(fts_open)(names, options, order);
}
ALIAS(fts64_open, fts_open);

// glibc 2.27 changed `glob`, and an older `make` crashes in the new one. So each version has a wrapper of its own,
// which `versions.map` names. A caller that brings its own functions for listing comes through the wrappers above.
typedef int glob_function(const char *pattern, int flags, void *on_error, glob_t *matches);

static int observed_glob(glob_function *real, const char *pattern, int flags, void *on_error, glob_t *matches) {
  if (pattern && !(flags & GLOB_ALTDIRFUNC)) record((struct event){.action = MATCHED}, FROM_CWD(pattern));
  return real(pattern, flags, on_error, matches);
}

#define WRAP_GLOB(name, symbol, version)                                                    \
  EXPORTED int name(const char *pattern, int flags, void *on_error, glob_t *matches) {      \
    return observed_glob(REAL_ADDRESS("glob", version), pattern, flags, on_error, matches); \
  }                                                                                         \
  __asm__(".symver " #name ", " symbol "@" version)

#define FIRST_VERSION BY_MACHINE("GLIBC_2.2.5", "GLIBC_2.17")
WRAP_GLOB(old_glob, "glob", FIRST_VERSION);
WRAP_GLOB(old_glob64, "glob64", FIRST_VERSION);
WRAP_GLOB(new_glob, "glob", "GLIBC_2.27");
WRAP_GLOB(new_glob64, "glob64", "GLIBC_2.27");
