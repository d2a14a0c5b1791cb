// The error lines of programs that run out of memory by themselves, before anything kills them.

/** CUDA and ROCm, as PyTorch, CuPy, JAX, TensorFlow and RAPIDS tell of them. */
const OF_A_GPU =
  /\b(CUDA|HIP|GPU|MPS|cupy|rmm)(\b|_).*out.?of.?memory|out.?of.?memory.*\b(CUDA|HIP|GPU)\b|\btorch\.(cuda\.)?OutOfMemoryError|RESOURCE_EXHAUSTED: Out of memory|OOM when allocating.*GPU|cudaErrorMemoryAllocation|CUBLAS_STATUS_ALLOC_FAILED/i;
/** Java, C++, Python with NumPy and PyTorch, and R. A Java that has too many threads has not too little memory. */
const OF_THE_JOB =
  /\bjava\.lang\.OutOfMemoryError(?!: unable to create)|std::bad_alloc|^(\w+\.)*(_Array)?MemoryError\b|DefaultCPUAllocator: can't allocate memory|cannot allocate vector of size/;

/** Whose memory the line says has run out. */
export function exhaustedMemory(errorLine = ''): 'gpu' | 'job' | undefined {
  return OF_A_GPU.test(errorLine) ? 'gpu' : OF_THE_JOB.test(errorLine) ? 'job' : undefined;
}

/** The option, such as `-Xmx4g`, by which a command fixes the size of the Java heap that has run out. */
export function fixedHeapOption(errorLine: string | undefined, command: string): string | undefined {
  const isOfHeap = /OutOfMemoryError: (Java heap space|GC overhead)/.test(errorLine ?? '');
  return isOfHeap ? /-Xmx\d+[kmgt]?\b/i.exec(command)?.[0] : undefined;
}
