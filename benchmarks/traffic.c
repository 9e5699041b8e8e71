// Counts a process's MPI traffic through the profiling interface, whichever library makes it.
#include <mpi.h>
#include <stdint.h>

// Collective calls and the bytes in their buffers; then messages to one rank, and their bytes.
int64_t traffic[4];

static int64_t bytes(int64_t count, MPI_Datatype type) {
  int size = 0;
  if (count) PMPI_Type_size(type, &size);
  return count * size;
}

static int ranks(MPI_Comm comm) {
  int size;
  PMPI_Comm_size(comm, &size);
  return size;
}

static int64_t total(const int *counts, MPI_Comm comm) {
  int64_t sum = 0;
  for (int k = ranks(comm); k--;) sum += counts[k];
  return sum;
}

static void collective(MPI_Comm comm, int64_t size) {
  if (ranks(comm) > 1) traffic[0]++, traffic[1] += size;
}

static void message(int64_t size) { traffic[2]++, traffic[3] += size; }

#define IN const void *in, int count, MPI_Datatype type
#define COLLECTIVE(name, size, parameters, ...) \
  int MPI_##name parameters { return collective(comm, size), PMPI_##name(__VA_ARGS__); }
#define MESSAGE(name, parameters, ...) \
  int MPI_##name parameters { return message(bytes(count, type)), PMPI_##name(__VA_ARGS__); }

COLLECTIVE(Barrier, 0, (MPI_Comm comm), comm)
COLLECTIVE(Ibarrier, 0, (MPI_Comm comm, MPI_Request *request), comm, request)
COLLECTIVE(Bcast, bytes(count, type), (void *in, int count, MPI_Datatype type, int root, MPI_Comm comm),
           in, count, type, root, comm)
COLLECTIVE(Allreduce, bytes(count, type),
           (const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm), in, out,
           count, type, op, comm)
COLLECTIVE(Scan, bytes(count, type),
           (const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm), in, out,
           count, type, op, comm)
COLLECTIVE(Allgather, bytes(each, kind) * ranks(comm),
           (IN, void *out, int each, MPI_Datatype kind, MPI_Comm comm), in, count, type, out, each, kind,
           comm)
COLLECTIVE(Alltoall, bytes(each, kind) * ranks(comm),
           (IN, void *out, int each, MPI_Datatype kind, MPI_Comm comm), in, count, type, out, each, kind,
           comm)
COLLECTIVE(Allgatherv, bytes(total(counts, comm), kind),
           (IN, void *out, const int *counts, const int *starts, MPI_Datatype kind, MPI_Comm comm), in,
           count, type, out, counts, starts, kind, comm)
COLLECTIVE(Alltoallv, bytes(total(counts, comm), kind),
           (const void *in, const int *sent, const int *from, MPI_Datatype type, void *out,
            const int *counts, const int *starts, MPI_Datatype kind, MPI_Comm comm),
           in, sent, from, type, out, counts, starts, kind, comm)
MESSAGE(Send, (IN, int to, int tag, MPI_Comm comm), in, count, type, to, tag, comm)
MESSAGE(Isend, (IN, int to, int tag, MPI_Comm comm, MPI_Request *request), in, count, type, to, tag,
        comm, request)
MESSAGE(Issend, (IN, int to, int tag, MPI_Comm comm, MPI_Request *request), in, count, type, to, tag,
        comm, request)

// PETSc exchanges ghosts by persistent requests, whose size is told only when they are made.
#define MOST 65536
static struct { MPI_Request request; int64_t size; } sends[MOST];
static int known;

int MPI_Send_init(IN, int to, int tag, MPI_Comm comm, MPI_Request *request) {
  int error = PMPI_Send_init(in, count, type, to, tag, comm, request);
  if (known == MOST) PMPI_Abort(comm, 1);
  sends[known].request = *request, sends[known++].size = bytes(count, type);
  return error;
}

int MPI_Request_free(MPI_Request *request) {
  for (int k = 0; k < known; k++)
    if (sends[k].request == *request) sends[k] = sends[--known];
  return PMPI_Request_free(request);
}

int MPI_Startall(int count, MPI_Request *requests) {
  for (int i = 0; i < count; i++)
    for (int k = 0; k < known; k++)
      if (sends[k].request == requests[i]) message(sends[k].size);
  return PMPI_Startall(count, requests);
}

int MPI_Start(MPI_Request *request) { return MPI_Startall(1, request); }
