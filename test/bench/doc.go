// Package bench measures trivet against its peers and against itself. `make bench` runs all of it,
// and `make bench BENCH=Peers/jobs` a part.
//
// Each figure is the median of samples that alternate with those of whatever it is compared with.
// A missed target is printed and fails nothing, since it may say more about the machine.
// It needs Linux, and reads these variables:
//
//	TRIVET_BENCH_SAMPLE        length of a sample (3s)
//	TRIVET_BENCH_SAMPLES       samples for each figure (3)
//	TRIVET_BENCH_RECORDS       jobs, keys or schedules in a full server (1000000)
//	TRIVET_BENCH_RELEASE       path of a released trivet; `make test-upgrade` leaves one in bin/test
//	TRIVET_BENCH_FAKTORY       address of a Faktory without a password
//	TRIVET_BENCH_FAKTORY_PIDS  process ids of that Faktory and its Redis, both freshly started, with commas
//	TRIVET_BENCH_DFLOCKD       address of a dflockd without a token
//
// A comparison is skipped if its peer is not named. etcd is started from the PATH.
package bench
