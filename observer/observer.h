// The observer is a library that is preloaded into each program of a command. It stands in for libc's functions that
// take a path, calls the real ones, and records what happened in a log that the worker reads. It judges nothing.
//
// It must never change a command. So its code keeps `errno`, prints nothing, takes no lock, keeps no descriptor open
// and uses no heap. That also makes it safe in threads, in signal handlers and after `vfork`. The one exception is
// shells.c.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

// What a record tells. `src/files/observed/events.ts` has the same list.
enum action {
  READ = 1,       // Opened to read.
  LOOKED,         // Asked about, as by `stat`, or looked for in vain.
  READ_LINK,      // Asked where a symbolic link leads.
  LOADED,         // A shared library. `detail` is 1 if it was loaded some time before this record.
  WROTE,          // Made, or started anew.
  UPDATED,        // Opened to write, with its content left in place. `detail` is 1 if also to read.
  APPENDED,       // Opened to add to its end.
  REMOVED,        // A file or a folder.
  MOVED_FROM,     // The two halves of a rename have the same `detail`.
  MOVED_TO,       // Its state is that of the file that the rename replaces.
  LISTED,         // A folder. `detail` stands for the calling code.
  LISTED_TREE,    // A folder, and all the folders in it.
  MATCHED,        // The path is a pattern that was given to `glob`.
  LAUNCHING,      // The process `detail` is about to become this program.
  LAUNCH_FAILED,  // It did not.
  STARTED,        // The process `detail` has become this program, and has the observer.
  RUNS_AS,        // The machine code of the program that has just started, which for a script is its interpreter.
  CONNECTED,      // A socket. There is no path.
  MADE_RING,      // An io_uring of `size` entries and the flags `detail`, which can open files unseen.
};

enum file_type { ABSENT, REGULAR, FOLDER, LINK, DEVICE, PIPE_OR_SOCKET };

// A file as it was when it was read, or just before it was changed.
struct state {
  enum file_type type;
  uint64_t size, inode;
  int64_t modified_ns, changed_ns;
};

struct event {
  enum action action;
  struct state state;
  // What it means depends on the action.
  uint32_t detail;
  // For LISTED: how often in a row the thread had just looked at this folder.
  uint16_t looks;
};

// A path as the `*at` functions take it: `name` starts from the folder that is open as `at`.
struct path {
  int at;
  const char *name;
};
#define FROM_CWD(name) ((struct path){AT_FDCWD, name})

// log.c
bool log_open(const char *path);
void log_append(struct event event, const char *folder, const char *name);
void log_mark_incomplete(void);
uint32_t log_new_number(void);

// record.c
struct state state_from(const struct stat *status);
struct state state_of(struct path path, int flags);
void record(struct event event, struct path path);
void record_look(struct path path, bool was_found);
void record_listing(enum action action, struct path path, const void *caller);

// start.c
bool is_observing(void);
void record_libraries(void);

// environment.c
const char *remember_additions(void);
void hide_additions(void);
bool may_add_to(char *const environment[]);
size_t room_for_additions(char *const environment[]);
char **with_additions(char *const environment[], void *room);

// executables.c
bool can_load_observer(struct path program);
const char *search_path(const char *name, char *found, size_t size);

// What other files wrap too, from opens.c, looks.c, changes.c and programs.c.
struct opening {
  struct path path;
  int flags;
  struct state before;
};
struct opening before_open(struct path path, int flags);
void after_open(struct opening opening, int descriptor);
int observed_stat(struct path path, struct stat *status, int flags);
int observed_statx(struct path path, int flags, unsigned mask, void *status);
int observed_rename(struct path from, struct path to, unsigned flags);
int observed_exec(struct path program, char *const arguments[], char *const environment[], int flags);
