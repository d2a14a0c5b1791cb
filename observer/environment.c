// Three variables bring the observer into a program. They are added as it is launched, and taken away as it starts. So
// a command sees the environment that it would have had, `env -i` does not shake the observer off, and `sbatch`, `srun`
// or a container do not carry it to a place where the library is missing.
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "kernel.h"
#include "observer.h"

#define LOG "SLURMRUNNER_OBSERVER="
#define PRELOAD "LD_PRELOAD="
// A program that was built with AddressSanitizer exits if its own library is not the first.
#define SANITIZER "ASAN_OPTIONS="
#define SANITIZER_OPTION "verify_asan_link_order=0"

// Copies, because programs overwrite their environment to set their title. The worker keeps these paths short.
static char library[512], log_path[512];
static struct stat root_at_start;

static bool is_entry_of(const char *entry, const char *variable) {
  return strncmp(entry, variable, strlen(variable)) == 0;
}

// Not `getenv`, which bash replaces with one of its own.
static char *value_in(char *const environment[], const char *variable) {
  char *value = NULL;
  for (; environment && *environment; environment++) {
    if (is_entry_of(*environment, variable)) value = *environment + strlen(variable);
  }
  return value;
}

// Ours comes last in a list, after a colon if the variable had a value of its own.
static char *last_item(char *list) {
  char *colon = strrchr(list, ':');
  return colon ? colon + 1 : list;
}

// Gives the path of the log, or null if the program was not launched to be observed.
const char *remember_additions(void) {
  char *log = value_in(environ, LOG), *preloaded = value_in(environ, PRELOAD);
  if (!log || !preloaded || strlen(log) >= sizeof log_path || strlen(last_item(preloaded)) >= sizeof library) {
    return NULL;
  }
  KERNEL(newfstatat, AT_FDCWD, "/", &root_at_start, 0);
  strcpy(library, last_item(preloaded));
  return strcpy(log_path, log);
}

// Cuts our item off the entry's list. Says whether that leaves nothing of the entry.
static bool take_back(char *entry, const char *variable, const char *item) {
  if (!is_entry_of(entry, variable)) return false;
  char *list = entry + strlen(variable), *last = last_item(list);
  if (strcmp(last, item) != 0) return false;
  if (last > list) last[-1] = '\0';
  return last == list;
}

void hide_additions(void) {
  if (!log_path[0] || !environ) return;
  char **kept = environ, **entry = environ;
  for (; *entry; entry++) {
    bool is_ours = is_entry_of(*entry, LOG) || take_back(*entry, PRELOAD, library) ||
                   take_back(*entry, SANITIZER, SANITIZER_OPTION);
    if (!is_ours) *kept++ = *entry;
  }
  while (kept < entry) *kept++ = NULL;
}

// Not if the loader would complain of a missing library, not under another root with its own libc, and not if a nested
// slurmrunner brings an observer of its own.
bool may_add_to(char *const environment[]) {
  struct stat root;
  return is_observing() && !value_in(environment, LOG) && KERNEL(newfstatat, AT_FDCWD, "/", &root, 0) == 0 &&
         root.st_dev == root_at_start.st_dev && root.st_ino == root_at_start.st_ino &&
         KERNEL(faccessat, AT_FDCWD, library, R_OK) == 0;
}

static size_t count_of(char *const environment[]) {
  size_t count = 0;
  while (environment && environment[count]) count++;
  return count;
}

static size_t length_of(const char *text) { return text ? strlen(text) : 0; }

// In pointers. The caller takes it from its stack, since a child of `vfork` must not use the heap.
size_t room_for_additions(char *const environment[]) {
  size_t text = sizeof(LOG PRELOAD SANITIZER SANITIZER_OPTION) + strlen(library) + strlen(log_path) +
                length_of(value_in(environment, PRELOAD)) + length_of(value_in(environment, SANITIZER));
  return count_of(environment) + 4 + text / sizeof(char *) + 2;
}

// Writes the entry at `*text`, and puts it in the place of the old one, or else at the end.
static void add_item(char **entries, char **text, const char *variable, const char *item) {
  const char *list = value_in(entries, variable);
  char *entry = *text, *end = stpcpy(entry, variable);
  if (list) end = stpcpy(stpcpy(end, list), ":");
  *text = stpcpy(end, item) + 1;
  while (*entries && *entries + strlen(variable) != list) entries++;
  *entries = entry;
}

char **with_additions(char *const environment[], void *room) {
  size_t count = count_of(environment);
  char **entries = room, *text = (char *)(entries + count + 4);
  for (size_t at = 0; at < count + 4; at++) entries[at] = at < count ? environment[at] : NULL;
  add_item(entries, &text, LOG, log_path);
  add_item(entries, &text, PRELOAD, library);
  add_item(entries, &text, SANITIZER, SANITIZER_OPTION);
  return entries;
}
