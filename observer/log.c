// The log is a file on the node's own disk that all the processes of a command map into memory. So a record costs no
// system call, and survives SIGKILL. `src/worker/process/observer-log.ts` makes the file, with this layout:
//
//   | header, records | records | ... | records | the hashes of records |
//
// A process maps a segment only when it first writes there. One large mapping would count against `ulimit -v`.
#include <string.h>
#include <sys/mman.h>

#include "kernel.h"
#include "observer.h"

enum {
  SEGMENT_BYTES = 128 << 10,
  SEGMENTS = 256,
  RECORDS_END = SEGMENTS * SEGMENT_BYTES,
  // In a longer log, a record that repeats an earlier one is left out, as when each epoch reads the same files.
  SHORT_LOG_BYTES = 1 << 20,
  HASHES = 1 << 19,
  MOST_PROBES = 16,
};

struct header {
  uint64_t end;  // Of the last record.
  uint32_t is_incomplete;
  uint32_t last_number;
};

// `src/files/observed/events.ts` reads these.
struct record {
  uint32_t bytes;  // With the path, and padded to a multiple of 8.
  uint8_t action;  // Written last, so it is 0 if the writer was killed.
  uint8_t file_type;
  uint16_t looks;
  uint32_t program;
  uint32_t detail;
  uint64_t size, inode;
  int64_t modified_ns, changed_ns;
  char path[];
};

static const char *log_path;
static struct header *header;
static void *segments[SEGMENTS], *hashes;
// Tells this program's records from those of others. Its forks share it.
static uint32_t program;

// The space is allocated first, because a write into a hole on a full disk would be killed by SIGBUS. The worker has
// allocated the first segment.
static void *map_once(void **known, long offset, long bytes) {
  void *mapped = __atomic_load_n(known, __ATOMIC_ACQUIRE);
  if (mapped) return mapped;
  long file = KERNEL(openat, AT_FDCWD, log_path, O_RDWR | O_CLOEXEC);
  if (has_failed(file)) return NULL;
  long result = offset == 0 ? 0 : KERNEL(fallocate, file, 0, offset, bytes);
  if (!has_failed(result)) result = KERNEL(mmap, NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, offset);
  KERNEL(close, file);
  if (has_failed(result)) return NULL;
  bool is_first =
      __atomic_compare_exchange_n(known, &mapped, (void *)result, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE);
  if (is_first) return (void *)result;
  KERNEL(munmap, result, bytes);
  return mapped;
}

bool log_open(const char *path) {
  log_path = path;
  header = map_once(&segments[0], 0, SEGMENT_BYTES);
  if (header) program = log_new_number();
  return header != NULL;
}

void log_mark_incomplete(void) { __atomic_store_n(&header->is_incomplete, 1, __ATOMIC_RELAXED); }

uint32_t log_new_number(void) { return __atomic_add_fetch(&header->last_number, 1, __ATOMIC_RELAXED); }

// FNV-1a.
static uint64_t hash_text(uint64_t hash, const char *text) {
  for (; *text; text++) hash = (hash ^ (unsigned char)*text) * 0x100000001b3;
  return hash;
}

static bool is_repeat(struct event event, const char *folder, const char *name) {
  bool is_about_one_file = event.action <= APPENDED;
  if (!is_about_one_file && event.action != LISTED) return false;
  if (__atomic_load_n(&header->end, __ATOMIC_RELAXED) < SHORT_LOG_BYTES) return false;
  uint64_t *table = map_once(&hashes, RECORDS_END, HASHES * sizeof *table);
  if (!table) return false;

  uint64_t kind = is_about_one_file ? event.state.type : (uint64_t)program << 16 | event.looks;
  uint64_t seed = ((kind << 8 | event.action) ^ (uint64_t)event.detail << 32) * 0x9e3779b97f4a7c15;
  uint64_t hash = hash_text(hash_text(hash_text(seed, folder), "/"), name) | 1;
  for (unsigned probe = 0; probe < MOST_PROBES; probe++) {
    uint64_t found = 0, *place = &table[((hash >> 20) + probe) % HASHES];
    if (__atomic_compare_exchange_n(place, &found, hash, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) return false;
    if (found == hash) return true;
  }
  return false;
}

// Room that would cross into the next segment is left empty, and readers pass over its zeros.
static struct record *reserve(size_t bytes) {
  while (bytes <= SEGMENT_BYTES / 2) {
    uint64_t start = __atomic_fetch_add(&header->end, bytes, __ATOMIC_RELAXED);
    uint64_t index = start / SEGMENT_BYTES, within = start % SEGMENT_BYTES;
    if (index >= SEGMENTS) break;
    if (within + bytes > SEGMENT_BYTES) continue;
    char *segment = map_once(&segments[index], (long)(index * SEGMENT_BYTES), SEGMENT_BYTES);
    return segment ? (struct record *)(segment + within) : NULL;
  }
  return NULL;
}

// The record's path is `folder/name`, or whichever of the two is not empty.
void log_append(struct event event, const char *folder, const char *name) {
  if (is_repeat(event, folder, name)) return;
  size_t folder_length = strlen(folder), name_length = strlen(name);
  size_t bytes = (sizeof(struct record) + folder_length + 1 + name_length + 1 + 7) & ~(size_t)7;
  struct record *record = reserve(bytes);
  if (!record) {
    log_mark_incomplete();
    return;
  }
  __atomic_store_n(&record->bytes, (uint32_t)bytes, __ATOMIC_RELAXED);
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  record->file_type = (uint8_t)event.state.type;
  record->looks = event.looks;
  record->program = program;
  record->detail = event.detail;
  record->size = event.state.size;
  record->inode = event.state.inode;
  record->modified_ns = event.state.modified_ns;
  record->changed_ns = event.state.changed_ns;
  char *rest = mempcpy(record->path, folder, folder_length);
  if (folder_length > 0 && name_length > 0) *rest++ = '/';
  memcpy(rest, name, name_length);
  __atomic_store_n(&record->action, (uint8_t)event.action, __ATOMIC_RELEASE);
}
