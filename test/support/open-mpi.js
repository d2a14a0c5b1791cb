/**
 * For Open MPI on the test clusters, whose nodes are one host with few cores. Its daemons would meet in shared memory,
 * and its ranks would spin.
 */
export const ON_ONE_HOST = {
  OMPI_MCA_btl: 'self,tcp',
  OMPI_MCA_pml: 'ob1',
  OMPI_MCA_btl_tcp_if_include: 'lo',
  OMPI_MCA_oob_tcp_if_include: 'lo',
  OMPI_MCA_mpi_yield_when_idle: '1',
};
