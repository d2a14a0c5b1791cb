// Uses files in each of the ways that the observer must see. `probe WAY` works on `hidden/WAY`, which no word names.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WORKERS = 8, FILES_EACH = 100 };

// What programs call that were built for an older glibc, or with _FORTIFY_SOURCE.
int old_stat(int, const char *, struct stat *);
#ifdef __x86_64__
__asm__(".symver old_stat, __xstat@GLIBC_2.2.5");
#else
__asm__(".symver old_stat, __xstat@GLIBC_2.17");
#endif
int __open_2(const char *, int);

static char path[200], line[300];
static volatile sig_atomic_t signals;

static int visit(const char *name, const struct stat *status, int type, struct FTW *place) { return 0; }

static void *open_many(void *worker) {
  for (int round = 0; round < 30; round++) {
    for (long file = 0; file < FILES_EACH; file++) {
      char name[300];
      snprintf(name, sizeof name, "%s/%ld", path, (long)worker * FILES_EACH + file);
      int descriptor = open(name, O_RDONLY);
      if (descriptor < 0) exit(3);
      close(descriptor);
    }
  }
  return NULL;
}

static void threads(void) {
  pthread_t all[WORKERS];
  for (long at = 0; at < WORKERS; at++) pthread_create(&all[at], NULL, open_many, (void *)at);
  for (int at = 0; at < WORKERS; at++) pthread_join(all[at], NULL);
}

// Each fork comes while another thread is recording, and ends by SIGKILL.
static void forks(void) {
  pthread_t busy;
  pthread_create(&busy, NULL, open_many, (void *)0);
  for (long at = 1; at < WORKERS; at++) {
    if (fork() == 0) open_many((void *)at), raise(SIGKILL);
  }
  while (wait(NULL) > 0) continue;
  pthread_join(busy, NULL);
}

static void on_alarm(int signal) {
  int error = errno;
  char name[] = "hidden/signals/000";
  name[15] += 1 + signals / 100 % 7, name[16] += signals / 10 % 10, name[17] += signals % 10;
  close(open(name, O_RDONLY));
  signals++;
  errno = error;
}

// The handler has a small stack, and interrupts the wrappers themselves.
static void in_signal_handlers(void) {
  sigaltstack(&(stack_t){.ss_sp = malloc(SIGSTKSZ), .ss_size = SIGSTKSZ}, NULL);
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_ONSTACK | SA_RESTART}, NULL);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL);
  while (signals < 700) open_many((void *)0);
}

// Goes down so many folders of 200 letters, and reads the file there.
static void descend(int depth) {
  char name[201] = {0};
  memset(name, 'd', 200);
  if (chdir(path) != 0) exit(4);
  for (int at = 0; at < depth; at++) {
    if (chdir(name) != 0) exit(4);
  }
  if (open("file", O_RDONLY) < 0) exit(5);
}

static int spawn_reading(void) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, 0, path, O_RDONLY, 0);
  return posix_spawnp(NULL, "cat", &actions, NULL, (char *[]){"cat", NULL}, environ) || wait(NULL) < 0;
}

// A failure must leave its own error, and a success the error that was there.
static int keeps_errno(void) {
  errno = EDOM;
  if (open(path, O_RDONLY) < 0 || errno != EDOM) return 0;
  return open("hidden/errno/below", O_RDONLY) < 0 && errno == ENOTDIR && syscall(SYS_statx, -1, 1, 0, 0, 0) < 0 && errno == EFAULT;
}

int main(int count, char **arguments) {
  const char *way = arguments[1];
  snprintf(path, sizeof path, "hidden/%s", way);
  snprintf(line, sizeof line, "cat '%s'", path);
  struct stat status;
  struct dirent **names;
  glob_t matches;
  char buffer[4096], *cat[] = {"cat", path, NULL};
#define WAY(name, works) \
  if (strcmp(way, name) == 0) return !(works)

  WAY("open", open(path, O_RDONLY) >= 0);
  WAY("open64", open64(path, O_RDONLY) >= 0);
  WAY("fortified", __open_2(path, O_RDONLY) >= 0);
  WAY("openat", openat(open("hidden", O_DIRECTORY), way, O_RDONLY) >= 0);
  WAY("fopen", fopen(path, "r"));
  WAY("freopen", freopen(path, "r", stdin));
  WAY("update", fopen(path, "r+"));
  WAY("stat", stat(path, &status) == 0);
  WAY("xstat", old_stat(_Generic(status.st_nlink, unsigned long: 1, default: 0), path, &status) == 0);
  WAY("statx", statx(AT_FDCWD, path, 0, STATX_SIZE, (void *)buffer) == 0);
  WAY("access", access(path, R_OK) == 0);
  WAY("realpath", realpath(path, buffer) && realpath(path, NULL));
  WAY("syscall", syscall(SYS_openat, AT_FDCWD, path, O_RDONLY) >= 0);
  WAY("dots", chdir("hidden") == 0 && open("..//hidden/./dots", O_RDONLY) >= 0);
  WAY("errno", keeps_errno());
  WAY("system", system(line) == 0);
  WAY("popen", pclose(popen(line, "w")) == 0);
  WAY("cleared", clearenv() == 0 && system(line) == 0);
  WAY("execl", execl("/bin/cat", "cat", path, NULL) == 0);
  WAY("execle", execle("/bin/cat", "cat", path, NULL, (char *[]){NULL}) == 0);
  WAY("execvp", execvp("cat", cat) == 0);
  WAY("fexecve", fexecve(open("/bin/cat", O_RDONLY), cat, environ) == 0);
  WAY("vfork", vfork() == 0 ? execv("/bin/cat", cat) == 0 : wait(NULL) > 0);
  WAY("spawn", spawn_reading() == 0);
  WAY("dlopen", dlopen(path, RTLD_NOW) && (_exit(0), 1));
  WAY("dlclose", dlclose(dlopen(path, RTLD_NOW)) == 0);

  WAY("opendir", opendir(path));
  WAY("scandir", scandir(path, &names, NULL, NULL) >= 0);
  WAY("nftw", nftw(path, visit, 4, 0) == 0);
  WAY("glob", glob("hidden/glob/*/n*", 0, NULL, &matches) == GLOB_NOMATCH);

  WAY("threads", (threads(), 1));
  WAY("forks", (forks(), 1));
  WAY("signals", (in_signal_handlers(), 1));
  WAY("long", (descend(15), 1));
  WAY("longer", (descend(25), 1));
  // Each name is new, so none is left out of the log as a repeat.
  for (int at = 0; strcmp(way, "overflow") == 0 && at < 20000; at++) {
    snprintf(buffer, sizeof buffer, "/proc/nothing/%d/%01900d", at, 0);
    for (int slash = 200; slash < 1900; slash += 200) buffer[slash] = '/';
    access(buffer, F_OK);
  }
  return strcmp(way, "overflow") != 0;
}
