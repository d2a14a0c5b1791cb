// Turns what a wrapper saw into a record, with a whole path and the file's state.
#include <limits.h>
#include <string.h>

#include "kernel.h"
#include "observer.h"

// A signal handler may have little stack, so room for the longest path is taken only when it is needed.
enum { USUAL_PATH_BYTES = 256 };

// The file that this thread looked at last, if it has done nothing else since. The usual kind of thread-local variable
// would be allocated at its first use.
static __thread struct {
  uint64_t inode;
  uint16_t count;
} last_looks __attribute__((tls_model("initial-exec")));

static int64_t nanoseconds(struct timespec time) {
  return (int64_t)((uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec);
}

static enum file_type type_of(mode_t mode) {
  if (S_ISREG(mode)) return REGULAR;
  if (S_ISDIR(mode)) return FOLDER;
  if (S_ISLNK(mode)) return LINK;
  return S_ISCHR(mode) || S_ISBLK(mode) ? DEVICE : PIPE_OR_SOCKET;
}

struct state state_from(const struct stat *status) {
  return (struct state){type_of(status->st_mode), (uint64_t)status->st_size, status->st_ino,
                        nanoseconds(status->st_mtim), nanoseconds(status->st_ctim)};
}

// With an empty name, it is the state of the open file `path.at`.
struct state state_of(struct path path, int flags) {
  struct stat status;
  bool is_there = is_observing() && KERNEL(newfstatat, path.at, path.name, &status, flags | AT_EMPTY_PATH) == 0;
  return is_there ? state_from(&status) : (struct state){.type = ABSENT};
}

static bool find_folder(int at, char *folder, size_t size) {
  if (at == AT_FDCWD) return !has_failed(KERNEL(getcwd, folder, size));
  char link[40] = "/proc/self/fd/", *end = link + strlen(link);
  for (int rest = at; rest >= 10; rest /= 10) end++;
  for (int rest = at; *end == '\0'; rest /= 10) *end-- = (char)('0' + rest % 10);
  long length = KERNEL(readlinkat, AT_FDCWD, link, folder, size);
  if (has_failed(length) || (size_t)length == size) return false;
  folder[length] = '\0';
  return true;
}

static __attribute__((noinline)) bool append_relative(struct event event, struct path path, size_t room) {
  char folder[room];
  if (!find_folder(path.at, folder, room)) return false;
  log_append(event, folder, path.name);
  return true;
}

void record(struct event event, struct path path) {
  if (!is_observing()) return;
  bool looks_again = event.action == LOOKED && event.state.inode == last_looks.inode;
  last_looks.count = looks_again ? last_looks.count + 1 : event.action == LOOKED;
  last_looks.inode = event.state.inode;

  if (!path.name) log_append(event, "", "");
  else if (path.name[0] == '/') log_append(event, "", path.name);
  else if (!append_relative(event, path, USUAL_PATH_BYTES) && !append_relative(event, path, PATH_MAX)) {
    log_mark_incomplete();
  }
}

// For a call that gives no state itself. Of all the reasons for a failure, only the file's absence is worth a record.
void record_look(struct path path, bool was_found) {
  if (!was_found && errno != ENOENT) return;
  if (!path.name || !path.name[0]) return;
  record((struct event){.action = LOOKED, .state = was_found ? state_of(path, 0) : (struct state){.type = ABSENT}},
         path);
}

// Python lists a folder both to import from it and because a script asks. The looks before, and the code that calls,
// let `src/files/observed/module-search.ts` tell which it was.
void record_listing(enum action action, struct path path, const void *caller) {
  struct state state = state_of(path, 0);
  uint16_t looks = state.inode == last_looks.inode ? last_looks.count : 0;
  record((struct event){action, state, (uint32_t)(uintptr_t)caller, looks}, path);
}
