// Launching a program. Each launch is announced, and passes the observer on if the program can load it. A program that
// is announced and never reports in is one whose files were not seen.
#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

#include "wrap.h"

static void record_launch(enum action action, struct path program, long process) {
  record((struct event){.action = action, .state = state_of(program, 0), .detail = (uint32_t)process}, program);
}

// One way to launch, with all that it needs but the environment. `run` gives the error, or 0.
struct launch {
  int (*run)(const struct launch *launch, char *const environment[]);
  // The file that will run, and what the caller called it.
  struct path program;
  const char *name;
  char *const *arguments;
  int flags;
  pid_t *child;
  const posix_spawn_file_actions_t *actions;
  const posix_spawnattr_t *attributes;
};

static int run_observed(const struct launch *launch, char *const environment[]) {
  if (launch->program.name && may_add_to(environment) && can_load_observer(launch->program)) {
    char *room[room_for_additions(environment)];
    int error = launch->run(launch, with_additions(environment, room));
    // Our variables may be just too much for the longest command line.
    if (error != E2BIG) return error;
  }
  return launch->run(launch, environment);
}

// The process becomes the program, so this returns only if that fails.
static int replace_process(struct launch launch, char *const environment[]) {
  long process = KERNEL(getpid);
  record_libraries();
  record_launch(LAUNCHING, launch.program, process);
  errno = run_observed(&launch, environment);
  record_launch(LAUNCH_FAILED, launch.program, process);
  return -1;
}

static int start_child(struct launch launch, char *const environment[]) {
  pid_t child, *wanted = launch.child;
  launch.child = &child;
  int error = run_observed(&launch, environment);
  if (error) record_launch(LOOKED, launch.program, 0);
  else record_launch(LAUNCHING, launch.program, child);
  if (wanted && !error) *wanted = child;
  return error;
}

// Many programs share one small stack with their child, so the room for a found path is no larger than it must be.
static int after_search(int (*start)(struct launch, char *const[]), struct launch launch, char *const environment[]) {
  char found[strchr(launch.name, '/') ? 1 : 1024];
  launch.program = FROM_CWD(search_path(launch.name, found, sizeof found));
  return start(launch, environment);
}

static int run_execveat(const struct launch *launch, char *const environment[]) {
  return (int)-KERNEL(execveat, launch->program.at, launch->program.name, launch->arguments, environment,
                      launch->flags);
}

int observed_exec(struct path program, char *const arguments[], char *const environment[], int flags) {
  return replace_process((struct launch){run_execveat, program, .arguments = arguments, .flags = flags}, environment);
}

WRAP(int, execveat, (int at, const char *name, char *const arguments[], char *const environment[], int flags)) {
  return observed_exec((struct path){at, name}, arguments, environment, flags);
}

// Each of these has the wrapper that programs call, and the step that calls the real function.
static int run_execve(const struct launch *, char *const[]), run_execvpe(const struct launch *, char *const[]),
    run_fexecve(const struct launch *, char *const[]), run_spawn(const struct launch *, char *const[]),
    run_spawnp(const struct launch *, char *const[]);

WRAP(int, execve, (const char *name, char *const arguments[], char *const environment[])) {
  return replace_process((struct launch){run_execve, FROM_CWD(name), name, .arguments = arguments}, environment);
}
static int run_execve(const struct launch *launch, char *const environment[]) {
  REAL(execve)(launch->name, launch->arguments, environment);
  return errno;
}

WRAP(int, execvpe, (const char *name, char *const arguments[], char *const environment[])) {
  return after_search(replace_process, (struct launch){run_execvpe, .name = name, .arguments = arguments}, environment);
}
static int run_execvpe(const struct launch *launch, char *const environment[]) {
  REAL(execvpe)(launch->name, launch->arguments, environment);
  return errno;
}

WRAP(int, fexecve, (int file, char *const arguments[], char *const environment[])) {
  return replace_process((struct launch){run_fexecve, {file, ""}, .arguments = arguments}, environment);
}
static int run_fexecve(const struct launch *launch, char *const environment[]) {
  REAL(fexecve)(launch->program.at, launch->arguments, environment);
  return errno;
}

#define SPAWN_PARAMETERS                                                                                            \
  (pid_t * child, const char *name, const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes, \
   char *const arguments[], char *const environment[])

WRAP(int, posix_spawn, SPAWN_PARAMETERS) {
  return start_child((struct launch){run_spawn, FROM_CWD(name), name, arguments, 0, child, actions, attributes},
                     environment);
}
static int run_spawn(const struct launch *launch, char *const environment[]) {
  return REAL_OF_VERSION(posix_spawn, "GLIBC_2.15")(launch->child, launch->name, launch->actions, launch->attributes,
                                                    launch->arguments, environment);
}

WRAP(int, posix_spawnp, SPAWN_PARAMETERS) {
  struct launch launch = {run_spawnp, FROM_CWD(name), name, arguments, 0, child, actions, attributes};
  return after_search(start_child, launch, environment);
}
static int run_spawnp(const struct launch *launch, char *const environment[]) {
  return REAL_OF_VERSION(posix_spawnp, "GLIBC_2.15")(launch->child, launch->name, launch->actions, launch->attributes,
                                                     launch->arguments, environment);
}

// The other forms differ only in how they are given their arguments.
WRAP(int, execv, (const char *name, char *const arguments[])) { return wrapped_execve(name, arguments, environ); }

WRAP(int, execvp, (const char *name, char *const arguments[])) { return wrapped_execvpe(name, arguments, environ); }

static int exec_list(__typeof__(wrapped_execve) exec, const char *name, char *first, va_list rest,
                     bool has_environment) {
  va_list counted;
  va_copy(counted, rest);
  size_t count = 1;
  for (char *argument = first; argument; argument = va_arg(counted, char *)) count++;
  va_end(counted);
  char *arguments[count];
  for (size_t at = 0; at < count; at++) arguments[at] = at == 0 ? first : va_arg(rest, char *);
  return exec(name, arguments, has_environment ? va_arg(rest, char **) : environ);
}

#define WRAP_LIST_FORM(form, exec, has_environment)                   \
  WRAP(int, form, (const char *name, char *first, ...)) {             \
    va_list rest;                                                     \
    va_start(rest, first);                                            \
    int result = exec_list(exec, name, first, rest, has_environment); \
    va_end(rest);                                                     \
    return result;                                                    \
  }
WRAP_LIST_FORM(execl, wrapped_execve, false)
WRAP_LIST_FORM(execle, wrapped_execve, true)
WRAP_LIST_FORM(execlp, wrapped_execvpe, false)
