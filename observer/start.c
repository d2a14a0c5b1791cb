// A program reports in when it starts, so that the worker can tell which programs it has not heard from.
#include <link.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "wrap.h"

// The linker defines these for the section that `REAL` fills.
extern struct real_function __start_real_functions[] __attribute__((visibility("hidden")));
extern struct real_function __stop_real_functions[] __attribute__((visibility("hidden")));

static enum { NOT_STARTED, OBSERVING, OFF } mode;
// Those that the program started with come first in the loader's list, and stay there.
static unsigned libraries_at_start;

static __attribute__((noinline)) void report_in(void) {
  const char *name = (const char *)getauxval(AT_EXECFN);
  log_append((struct event){.action = STARTED, .detail = (uint32_t)KERNEL(getpid)}, "", name ? name : "");
  char code[4096];
  long length = KERNEL(readlinkat, AT_FDCWD, "/proc/self/exe", code, sizeof code - 1);
  if (has_failed(length)) return;
  code[length] = '\0';
  record((struct event){.action = RUNS_AS, .state = state_of(FROM_CWD(code), 0)}, FROM_CWD(code));
}

// Other libraries may open files before our constructor has had its turn, so the first wrapper starts the observer.
bool is_observing(void) {
  if (mode == NOT_STARTED && environ) {
    mode = OFF;
    const char *log = remember_additions();
    if (log && log_open(log)) {
      mode = OBSERVING;
      report_in();
    }
  }
  return mode == OBSERVING;
}

// The loader opens libraries without libc, and a wrapper of `dlopen` would change where that searches. So its list is
// read whenever a library may be about to vanish. `dl_iterate_phdr` would take a lock, which a fork can leave taken.
static unsigned record_libraries_after(unsigned skipped) {
  if (!is_observing() || _r_debug.r_state != RT_CONSISTENT) return 0;
  unsigned count = 0;
  for (const struct link_map *library = _r_debug.r_map; library; library = library->l_next) {
    if (count++ < skipped || !library->l_name || !strchr(library->l_name, '/')) continue;
    struct path path = FROM_CWD(library->l_name);
    struct state state = state_of(path, 0);
    if (state.type != ABSENT) record((struct event){.action = LOADED, .state = state, .detail = skipped > 0}, path);
  }
  return count;
}

void record_libraries(void) { record_libraries_after(libraries_at_start); }

// A version that this libc lacks is newer or older than the only one that it has.
void *find_real(const struct real_function *real) {
  void *address = real->version ? dlvsym(RTLD_NEXT, real->symbol, real->version) : NULL;
  return address ? address : dlsym(RTLD_NEXT, real->symbol);
}

__attribute__((constructor)) static void begin(void) {
  int error = errno;
  for (struct real_function *real = __start_real_functions; real < __stop_real_functions; real++) {
    real->address = find_real(real);
  }
  libraries_at_start = record_libraries_after(0);
  hide_additions();
  errno = error;
}

__attribute__((destructor)) static void end(void) { record_libraries(); }

WRAP(int, dlclose, (void *library)) {
  record_libraries();
  return REAL(dlclose)(library);
}

WRAP(void, _exit, (int status)) {
  record_libraries();
  REAL(_exit)(status);
}
ALIAS(_Exit, _exit);
