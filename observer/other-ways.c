// Ways around the functions that take a path: sockets, and system calls by number, which Node and Rust make.
#include <sys/socket.h>

#include "wrap.h"

WRAP(int, connect, (int socket, const struct sockaddr *address, socklen_t length)) {
  int result = REAL(connect)(socket, address, length);
  if (result == 0 || errno == EINPROGRESS) record((struct event){.action = CONNECTED}, FROM_CWD(NULL));
  return result;
}

static long open_by_number(struct path path, int flags, long number, long a, long b, long c, long d) {
  struct opening opening = before_open(path, flags);
  long descriptor = as_libc_result(kernel_call(number, a, b, c, d, 0, 0));
  after_open(opening, (int)descriptor);
  return descriptor;
}

// It is declared with `...`, but on both machines that passes six numbers just as this takes them.
WRAP(long, syscall, (long number, long a, long b, long c, long d, long e, long f)) {
  struct path path = {(int)a, (const char *)b};
  switch (number) {
#ifdef SYS_open
    case SYS_open:
      return open_by_number(FROM_CWD((const char *)a), (int)b, number, a, b, c, d);
#endif
    case SYS_openat:
      return open_by_number(path, (int)c, number, a, b, c, d);
    case SYS_openat2:
      // Its flags are the first field of a structure.
      return open_by_number(path, c ? (int)*(const uint64_t *)c : 0, number, a, b, c, d);
    case SYS_newfstatat:
      return observed_stat(path, (struct stat *)c, (int)d);
    case SYS_statx:
      return observed_statx(path, (int)c, (unsigned)d, (void *)e);
    case SYS_renameat2:
      return observed_rename(path, (struct path){(int)c, (const char *)d}, (unsigned)e);
    case SYS_execve:
      return observed_exec(FROM_CWD((const char *)a), (char *const *)b, (char *const *)c, 0);
    case SYS_execveat:
      return observed_exec(path, (char *const *)c, (char *const *)d, (int)e);
  }
  long result = as_libc_result(kernel_call(number, a, b, c, d, e, f));
  if (number == SYS_getdents64 && result > 0) record_listing(LISTED, (struct path){(int)a, ""}, NULL);
  if (number == SYS_io_uring_setup && result >= 0) {
    // Its flags are the third field of a structure.
    record((struct event){.action = MADE_RING, .state.size = (uint32_t)a, .detail = ((const uint32_t *)b)[2]},
           FROM_CWD(NULL));
  }
  return result;
}
