/* A simulated clock for more ranks than cores. ranks.py compiles it and preloads it into each rank.
 *
 * Through MPI's profiling interface it sees the calls of mpi4py and PETSc. Between calls, a rank's
 * clock follows its processor time. Within them it stands still, and is then moved on by a price for
 * what was sent. At a collective call all ranks' clocks first jump to the latest of them.
 */
#include <math.h>
#include <mpi.h>
#include <stdlib.h>
#include <time.h>

#define SECONDS_PER_MESSAGE 2e-6
#define SECONDS_PER_BYTE 1e-10

static struct {
    double work; /* processor time outside MPI, up to the last call */
    double delay; /* prices, and waiting for the latest rank */
    double resumed; /* the processor time when the last call returned */
    int calls; /* that are open, since one may be made of others */
} rank;

static double processor_seconds(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

double work_seconds(void) { return rank.work + (rank.calls ? 0 : processor_seconds() - rank.resumed); }
double simulated_seconds(void) { return work_seconds() + rank.delay; }

static double price(double hops, int items, MPI_Datatype type) {
    int bytes = 0;
    if (items > 0) PMPI_Type_size(type, &bytes);
    return hops * SECONDS_PER_MESSAGE + (double)items * bytes * SECONDS_PER_BYTE;
}

static int sum_of(const int *counts, MPI_Comm comm) {
    int size, total = 0;
    PMPI_Comm_size(comm, &size);
    while (size--) total += counts[size];
    return total;
}

/* A collective call goes up a tree and down again. */
static void gather_at(MPI_Comm comm, int items, MPI_Datatype type) {
    int size;
    PMPI_Comm_size(comm, &size);
    if (size == 1 || rank.calls > 1) return;
    double own = simulated_seconds(), latest;
    PMPI_Allreduce(&own, &latest, 1, MPI_DOUBLE, MPI_MAX, comm);
    rank.delay += latest - own + price(2 * log2(size), items, type);
}

/* The price of each persistent request, by its Fortran number. It is paid at each start. */
static double *price_of(MPI_Request request) {
    static double *prices;
    static int room;
    const int number = PMPI_Request_c2f(request);
    if (number >= room) prices = realloc(prices, (room = 2 * number + 64) * sizeof *prices);
    return prices + number;
}

#define TIMED(name, parameters, arguments, before, after) \
    int MPI_##name parameters { \
        rank.work = work_seconds(), rank.calls++; \
        before; \
        const int status = PMPI_##name arguments; \
        after; \
        if (!--rank.calls) rank.resumed = processor_seconds(); \
        return status; \
    }
#define FREE(name, parameters, arguments) TIMED(name, parameters, arguments, , )
#define COLLECTIVE(name, items, type, parameters, arguments) TIMED(name, parameters, arguments, gather_at(comm, items, type), )

#define OUT const void *out, int sent, MPI_Datatype type
#define IN void *in, int received, MPI_Datatype in_type
#define OUT_V const void *out, const int *sent, const int *from, MPI_Datatype type
#define IN_V void *in, const int *received, const int *to, MPI_Datatype in_type
#define PEER int peer, int tag, MPI_Comm comm
#define COMM MPI_Comm comm
#define FOLD const void *out, void *in, int items, MPI_Datatype type, MPI_Op op

TIMED(Send, (OUT, PEER), (out, sent, type, peer, tag, comm), rank.delay += price(1, sent, type), )
TIMED(Isend, (OUT, PEER, MPI_Request *r), (out, sent, type, peer, tag, comm, r), rank.delay += price(1, sent, type), )
TIMED(Send_init, (OUT, PEER, MPI_Request *r), (out, sent, type, peer, tag, comm, r), , *price_of(*r) = price(1, sent, type))
TIMED(Recv_init, (IN, PEER, MPI_Request *r), (in, received, in_type, peer, tag, comm, r), , *price_of(*r) = 0)
TIMED(Start, (MPI_Request *r), (r), rank.delay += *price_of(*r), )
TIMED(Startall, (int n, MPI_Request *r), (n, r), for (int k = 0; k < n; k++) rank.delay += *price_of(r[k]), )

FREE(Recv, (IN, PEER, MPI_Status *s), (in, received, in_type, peer, tag, comm, s))
FREE(Irecv, (IN, PEER, MPI_Request *r), (in, received, in_type, peer, tag, comm, r))
FREE(Probe, (PEER, MPI_Status *s), (peer, tag, comm, s))
FREE(Iprobe, (PEER, int *flag, MPI_Status *s), (peer, tag, comm, flag, s))
FREE(Wait, (MPI_Request *r, MPI_Status *s), (r, s))
FREE(Test, (MPI_Request *r, int *flag, MPI_Status *s), (r, flag, s))
FREE(Waitall, (int n, MPI_Request *r, MPI_Status *s), (n, r, s))
FREE(Testall, (int n, MPI_Request *r, int *flag, MPI_Status *s), (n, r, flag, s))
FREE(Waitany, (int n, MPI_Request *r, int *which, MPI_Status *s), (n, r, which, s))
FREE(Waitsome, (int n, MPI_Request *r, int *done, int *which, MPI_Status *s), (n, r, done, which, s))

COLLECTIVE(Barrier, 0, MPI_BYTE, (COMM), (comm))
COLLECTIVE(Bcast, received, in_type, (IN, int root, COMM), (in, received, in_type, root, comm))
COLLECTIVE(Allreduce, items, type, (FOLD, COMM), (out, in, items, type, op, comm))
COLLECTIVE(Scan, items, type, (FOLD, COMM), (out, in, items, type, op, comm))
COLLECTIVE(Exscan, items, type, (FOLD, COMM), (out, in, items, type, op, comm))
COLLECTIVE(Reduce, items, type, (FOLD, int root, COMM), (out, in, items, type, op, root, comm))
COLLECTIVE(Reduce_scatter_block, items, type, (FOLD, COMM), (out, in, items, type, op, comm))
COLLECTIVE(Allgather, received, in_type, (OUT, IN, COMM), (out, sent, type, in, received, in_type, comm))
COLLECTIVE(Alltoall, received, in_type, (OUT, IN, COMM), (out, sent, type, in, received, in_type, comm))
COLLECTIVE(Gather, 0, type, (OUT, IN, int root, COMM), (out, sent, type, in, received, in_type, root, comm))
COLLECTIVE(Scatter, 0, type, (OUT, IN, int root, COMM), (out, sent, type, in, received, in_type, root, comm))
COLLECTIVE(Allgatherv, sum_of(received, comm), in_type, (OUT, IN_V, COMM), (out, sent, type, in, received, to, in_type, comm))
COLLECTIVE(Gatherv, sent, type, (OUT, IN_V, int root, COMM), (out, sent, type, in, received, to, in_type, root, comm))
COLLECTIVE(Scatterv, 0, type, (OUT_V, IN, int root, COMM), (out, sent, from, type, in, received, in_type, root, comm))
COLLECTIVE(Alltoallv, sum_of(received, comm), in_type, (OUT_V, IN_V, COMM), (out, sent, from, type, in, received, to, in_type, comm))
COLLECTIVE(Comm_dup, 0, MPI_BYTE, (COMM, MPI_Comm *made), (comm, made))
COLLECTIVE(Comm_split, 0, MPI_BYTE, (COMM, int colour, int key, MPI_Comm *made), (comm, colour, key, made))
COLLECTIVE(Comm_split_type, 0, MPI_BYTE, (COMM, int kind, int key, MPI_Info info, MPI_Comm *made), (comm, kind, key, info, made))
