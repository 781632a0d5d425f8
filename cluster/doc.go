// Package cluster replicates the state machine with Raft. It knows how commands
// travel, and nothing of what they mean.
//
// The way of a command:
//
//	Submit → outbox → link → the leader's Term packs and stamps → Raft
//	       → every replica applies → the sender's outbox hands out the results
//
// Files are named for their part: command_ is that way, leader_ the work of a [Term],
// member_ how a node stands in its cluster, replica the local state, and
// node the process's start and end. The packages below this one know no [Node].
//
// Invariants:
//   - A result is given only once its entry is on the disks of a majority.
//   - A node numbers its batches and sends each until its own replica has
//     applied it. The state machine drops repeats, so failover needs no more care.
//   - A read waits for an index that a majority of voters confirmed after it began.
//   - All work of a leader hangs from one [Term], and ends with it.
//   - A node that cannot trust its disk or read its log stops.
//
// No handler runs under a lock. Few locks nest: the outbox's comes before the
// event router's, and the pledge's and gossip's come before the directory's.
package cluster
