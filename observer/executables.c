// Finds the file of a program, and tells whether its loader can load the observer.
#include <elf.h>
#include <string.h>
#include <unistd.h>

#include "kernel.h"
#include "observer.h"

// Enough for the headers of a program, and for the first line of a script.
enum { START_BYTES = 1024, MOST_NESTED_SCRIPTS = 4 };

static long read_start(struct path file, char *start) {
  bool is_open = file.name[0] == '\0';
  long descriptor = is_open ? file.at : KERNEL(openat, file.at, file.name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (has_failed(descriptor)) return 0;
  long length = KERNEL(pread64, descriptor, start, START_BYTES, 0);
  if (!is_open) KERNEL(close, descriptor);
  return has_failed(length) ? 0 : length;
}

// A static program has no loader. That of a 32-bit program would print an error, and musl's would stop the program.
static bool has_loader_of_glibc(const char *start, size_t length) {
  const Elf64_Ehdr *header = (const Elf64_Ehdr *)start;
  if (header->e_ident[EI_CLASS] != ELFCLASS64 || header->e_machine != BY_MACHINE(EM_X86_64, EM_AARCH64)) return false;
  for (size_t index = 0; index < header->e_phnum; index++) {
    size_t at = header->e_phoff + index * sizeof(Elf64_Phdr);
    // `patchelf` moves things to the end of the file, and only does so to dynamic programs.
    if (at > length - sizeof(Elf64_Phdr)) return true;
    Elf64_Phdr part;
    memcpy(&part, start + at, sizeof part);
    if (part.p_type == PT_INTERP) return part.p_offset >= length || !strstr(start + part.p_offset, "musl");
  }
  return false;
}

// Where the file does not say, the answer is yes. A script goes by its interpreter.
bool can_load_observer(struct path program) {
  char start[START_BYTES + 1] __attribute__((aligned(8)));
  for (int depth = 0; depth <= MOST_NESTED_SCRIPTS; depth++) {
    size_t length = (size_t)read_start(program, start);
    start[length] = '\0';
    if (length >= sizeof(Elf64_Ehdr) && memcmp(start, ELFMAG, SELFMAG) == 0) return has_loader_of_glibc(start, length);
    if (strncmp(start, "#!", 2) != 0) break;
    char *interpreter = start + 2 + strspn(start + 2, " \t");
    interpreter[strcspn(interpreter, " \t\n")] = '\0';
    if (!interpreter[0]) break;
    program = FROM_CWD(interpreter);
  }
  return true;
}

static const char *folders_to_search(void) {
  for (char **entry = environ; entry && *entry; entry++) {
    if (strncmp(*entry, "PATH=", 5) == 0) return *entry + 5;
  }
  return "/bin:/usr/bin";
}

// Where `execvp` will find the program. Each place that lacks it is recorded, since a program may appear there.
const char *search_path(const char *name, char *found, size_t size) {
  if (strchr(name, '/')) return name;
  for (const char *folder = folders_to_search();; folder++) {
    size_t length = strcspn(folder, ":");
    if (length + 1 + strlen(name) < size) {
      strcpy(stpcpy(mempcpy(found, folder, length), length > 0 ? "/" : ""), name);
      struct state state = state_of(FROM_CWD(found), 0);
      if (state.type == REGULAR && KERNEL(faccessat, AT_FDCWD, found, X_OK) == 0) return found;
      if (state.type == ABSENT) record((struct event){.action = LOOKED}, FROM_CWD(found));
    }
    folder += length;
    if (!*folder) return name;
  }
}
