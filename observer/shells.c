// `system` and `popen` launch their shell inside libc, with the environment from which we have hidden our variables. So
// that shell is given a line that sets them, and then becomes the shell that was asked for. These two functions are not
// for signal handlers, so here the heap may be used.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "wrap.h"

#define SHELL "/bin/sh"
// The kernel's limit for one argument.
enum { LONGEST_LINE = 128 << 10 };

static void write_word(FILE *line, const char *word) {
  fputs(" '", line);
  for (; *word; word++) {
    if (*word == '\'') fputs("'\\''", line);
    else fputc(*word, line);
  }
  fputc('\'', line);
}

// Null if the observer cannot come along. Otherwise the caller frees it.
static char *line_that_observes(const char *command) {
  if (!may_add_to(environ) || !can_load_observer(FROM_CWD(SHELL))) return NULL;
  char *text = NULL, *room[room_for_additions(environ)];
  size_t length = 0;
  FILE *line = open_memstream(&text, &length);
  if (!line) return NULL;
  fputs("export", line);
  for (char **entry = with_additions(environ, room); *entry; entry++) {
    bool is_added = *entry >= (char *)room && *entry < (char *)room + sizeof room;
    if (is_added) write_word(line, *entry);
  }
  fputs("; exec " SHELL " -c", line);
  write_word(line, command);
  fputs(" sh", line);
  if (fclose(line) == 0 && length < LONGEST_LINE) return text;
  free(text);
  return NULL;
}

// The shell's process is not known, so a launch is announced only where it is sure to go unobserved.
static char *before_shell(const char *command) {
  if (!command) return NULL;
  int error = errno;
  char *line = line_that_observes(command);
  if (!line) record((struct event){.action = LAUNCHING, .state = state_of(FROM_CWD(SHELL), 0)}, FROM_CWD(SHELL));
  errno = error;
  return line;
}

WRAP(int, system, (const char *command)) {
  char *line = before_shell(command);
  int status = REAL(system)(line ? line : command);
  free(line);
  return status;
}

WRAP(FILE *, popen, (const char *command, const char *mode)) {
  char *line = before_shell(command);
  FILE *pipe = REAL(popen)(line ? line : command, mode);
  free(line);
  return pipe;
}
