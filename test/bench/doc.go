// Package bench measures trivet against its peers and against itself. `make bench` runs all of it,
// `make bench BENCH=Peers/jobs` a part, and `make bench BENCH=Peers/jobs-64c-nats` one row.
//
//	Peers     rounds a second beside Faktory, NATS, etcd and dflockd
//	Write     one client's write: three nodes against one, and with the nodes apart
//	Failover  the pause when the leader is killed, stopped or frozen, and elections under full load
//	Release   this build against another
//	Delay     nodes apart against nodes on plain loopback
//	Growth    a full node against one that holds a tenth as much
//
// Memory, SnapshotUnderLoad, Idle, InFlight, FanOut and Proxy measure what their comments say.
// In a row's name, 64c is the number of connections. There are three nodes unless it says 1node,
// and apart means 2 ms each way between them.
//
// Each figure is the median of samples that alternate with those of whatever it is compared with.
// A missed target is printed and fails nothing, since it may say more about the machine.
// It needs Linux, and reads these variables:
//
//	TRIVET_BENCH_SAMPLE        length of a sample (3s)
//	TRIVET_BENCH_SAMPLES       samples for each figure (3)
//	TRIVET_BENCH_KILLS         leaders that Failover kills (20)
//	TRIVET_BENCH_RECORDS       jobs, keys or schedules in a full server (1000000)
//	TRIVET_TEST_BINARY         path of the trivet to measure (built from the working tree)
//	TRIVET_BENCH_RELEASE       path of a trivet to compare it with; `make test-upgrade` leaves one in bin/test
//	TRIVET_BENCH_FAKTORY       address of a Faktory without a password
//	TRIVET_BENCH_FAKTORY_PIDS  process ids of that Faktory and its Redis, both freshly started, with commas
//	TRIVET_BENCH_DFLOCKD       address of a dflockd without a token
//
// A comparison with Faktory, dflockd or another trivet is skipped if that is not named. NATS and
// etcd are built from the module in ./peers, which pins their versions and holds their clients.
package bench
