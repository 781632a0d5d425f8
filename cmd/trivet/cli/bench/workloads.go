package bench

// Workload names what one round does.
type Workload string

// The workloads.
const (
	Jobs      Workload = "jobs"      // PUSH, FETCH and ACK, on one queue
	Push      Workload = "push"      // PUSH of about 130 bytes
	Locks     Workload = "locks"     // lock and release, a key for each connection
	Contended Workload = "contended" // lock and release, one key for all
	KV        Workload = "kv"        // kset and kget
	Schedules Workload = "schedules" // SET, far in the future, and GET
)

// client is one connection's part in a workload.
type client interface {
	// round makes the requests of this connection's round n, and checks their replies.
	round(n int64) error
	// audit checks what no single reply shows. It is called on one client, after a run without errors.
	audit(rounds int64) error
	cleanUp() error
}

type workload struct {
	port      string // the protocol's usual one
	requests  int64  // in a round
	login     func(l *link, secret string) error
	newClient func(r *run, l *link, id int64) client
}

var workloads = map[Workload]workload{
	Jobs:      {"7419", 3, faktoryLogin, newJobClient},
	Push:      {"7419", 1, faktoryLogin, newJobClient},
	Locks:     {"6388", 2, dflockdLogin, newLockClient},
	Contended: {"6388", 2, dflockdLogin, newLockClient},
	KV:        {"6388", 2, dflockdLogin, newKVClient},
	Schedules: {"5678", 2, ztickLogin, newScheduleClient},
}

// keyring is one connection's share of the keys. Their names depend only on the
// run's name and their number, so a later run meets the keys that an earlier one kept.
type keyring struct {
	*run
	id   int64
	used int64
}

// take returns the key for round n, and notes that it will need removing.
func (k *keyring) take(n int64) int64 {
	key := n % k.share(k.Keys, k.id)
	k.used = max(k.used, key+1)
	return key
}

func (k *keyring) appendKey(buf []byte, key int64) []byte {
	return appendHex(append(append(buf, k.Name...), '.'), scatter(uint64(key*int64(k.Connections)+k.id)), 16)
}

// scatter maps numbers one to one, so that neighbours land far apart in a server's index.
func scatter(x uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	x *= odd
	x ^= x >> 32
	return x * odd
}

func appendHex(buf []byte, x uint64, digits int) []byte {
	for shift := 4 * (digits - 1); shift >= 0; shift -= 4 {
		buf = append(buf, "0123456789abcdef"[x>>shift&0xf])
	}
	return buf
}
