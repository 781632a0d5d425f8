// Package network gives each node of a test a network namespace, joins them by a bridge, and drops
// packets between them with nftables. The test's own traffic to the nodes is never dropped.
//
// The bridge lives in a namespace that the test binary enters at its start, so nothing changes on
// the machine's network and nothing is left behind. All addresses are in the loopback range.
package network

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"trivet/test/harness"
)

const insideVariable = "FAULTS_IN_NAMESPACE"

// Main runs the tests in a network namespace of their own if it can, and returns their exit code.
// Call it from TestMain.
func Main(m *testing.M) int {
	var err error
	switch {
	case Available():
		err = exec.Command("ip", "link", "set", "lo", "up").Run()
	case canEnter():
		err = enter()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "enter a network namespace:", err)
		return 1
	}
	return m.Run()
}

// Available reports whether New will work.
func Available() bool { return os.Getenv(insideVariable) != "" }

func canEnter() bool {
	return runtime.GOOS == "linux" && os.Geteuid() == 0 &&
		exec.Command("unshare", "--net", "sh", "-ec", "nsenter --version; ip link add type bridge; nft add table ip probe").Run() == nil
}

// enter replaces the process, and so returns only an error.
func enter() error {
	// The tests build the product, and nothing can be downloaded from inside.
	list := exec.Command("go", "list", "-deps", "trivet/cmd/trivet")
	list.Stderr = os.Stderr
	unshare, err := exec.LookPath("unshare")
	if err := errors.Join(err, list.Run()); err != nil {
		return err
	}
	return syscall.Exec(unshare, append([]string{unshare, "--net"}, os.Args...), append(os.Environ(), insideVariable+"=1"))
}

// A Network joins the nodes of one cluster.
type Network struct {
	t          testing.TB
	bridge     string
	namespaces map[*harness.Node]string // the id of a process in each
}

// Need calls harness.Missing unless a network is available.
func Need(t testing.TB) {
	t.Helper()
	if !Available() {
		harness.Missing(t, "root, network namespaces, ip and nft")
	}
}

// New makes a network with no nodes.
func New(t testing.TB) *Network {
	t.Helper()
	Need(t)
	return &Network{t: t, namespaces: map[*harness.Node]string{}}
}

// Attach is a harness.Option that puts a node in a namespace of its own.
func (w *Network) Attach(n *harness.Node) {
	w.t.Helper()
	prefix := n.Host[:strings.LastIndex(n.Host, ".")+1]
	// A route in the local table outranks the one that keeps all of 127/8 on the loopback interface.
	connect := func(device, host string) string {
		return fmt.Sprintf(`echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet
			ip link set lo up
			ip link set %[1]s up
			ip address add %[2]s/32 dev %[1]s scope global
			ip route add %[3]s0/25 dev %[1]s src %[2]s table local`, device, host, prefix)
	}
	if w.bridge == "" {
		w.bridge = "b" + strings.TrimSuffix(prefix, ".")
		// Without an address of its own, a bridge takes its ports' lowest, and so may change it when a node joins.
		w.shell(nil, "ip link add "+w.bridge+" address 02:00:00:00:00:01 type bridge\n"+connect(w.bridge, prefix+"126"))
		w.t.Cleanup(func() { w.shell(nil, "ip link delete "+w.bridge) })
	}

	holder := strconv.Itoa(harness.Spawn(w.t, exec.Command("unshare", "--net", "sleep", "infinity")).PID())
	harness.WaitFor(w.t, "a new namespace", func() bool {
		ours, _ := os.Readlink("/proc/self/ns/net")
		theirs, err := os.Readlink("/proc/" + holder + "/ns/net")
		return err == nil && theirs != ours
	})
	w.namespaces[n] = holder
	n.Launcher = w.inside(n)
	w.shell(nil, fmt.Sprintf("ip link add v%[1]s master %[2]s up type veth peer name eth0 netns %[1]s", holder, w.bridge))
	w.shell(n, connect("eth0", n.Host)+`
		nft add table ip faults
		nft add chain ip faults input '{ type filter hook input priority 0; }'`)
}

// Drop loses a percentage of the packets that any of from sends to any other of to.
func (w *Network) Drop(from, to []*harness.Node, percent int) {
	w.t.Helper()
	for _, receiver := range to {
		w.dropMatching(from, receiver, fmt.Sprint("numgen random mod 100 <= ", percent-1))
	}
}

// BlockPort drops what any of from sends to one TCP port of a node, on old connections too.
// The connections that the node itself makes still work.
func (w *Network) BlockPort(from []*harness.Node, to *harness.Node, port int) {
	w.t.Helper()
	w.dropMatching(from, to, fmt.Sprint("tcp dport ", port))
}

func (w *Network) dropMatching(from []*harness.Node, receiver *harness.Node, match string) {
	w.t.Helper()
	var senders []string
	for _, sender := range from {
		if sender != receiver {
			senders = append(senders, sender.Host)
		}
	}
	w.shell(receiver, fmt.Sprintf("nft 'add rule ip faults input ip saddr { %s } %s counter drop'", strings.Join(senders, ", "), match))
}

// Cut drops all packets between two groups, both ways.
func (w *Network) Cut(a, b []*harness.Node) {
	w.t.Helper()
	w.Drop(a, b, 100)
	w.Drop(b, a, 100)
}

var counterPattern = regexp.MustCompile(`counter packets (\d+)`)

// Heal lets all packets through again, and returns how many were dropped.
func (w *Network) Heal() (dropped int) {
	w.t.Helper()
	for n := range w.namespaces {
		rules := w.shell(n, "nft list chain ip faults input; nft flush chain ip faults input")
		for _, counter := range counterPattern.FindAllStringSubmatch(rules, -1) {
			packets, _ := strconv.Atoi(counter[1]) // the pattern admits only digits
			dropped += packets
		}
	}
	return dropped
}

func (w *Network) inside(n *harness.Node) []string {
	if n == nil {
		return nil
	}
	return []string{"nsenter", "--target", w.namespaces[n], "--net"}
}

// shell runs a script in a node's namespace, or with nil in the test's.
func (w *Network) shell(n *harness.Node, script string) string {
	w.t.Helper()
	line := append(w.inside(n), "sh", "-ec", script)
	output, err := exec.Command(line[0], line[1:]...).CombinedOutput()
	if err != nil {
		w.t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return string(output)
}
