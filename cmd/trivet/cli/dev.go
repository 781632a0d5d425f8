package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/cli/apiclient"
	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
)

const (
	maxDevNodes = 9
	devProxy    = "proxy"
	// devPortStep is added to every default port for each further node.
	devPortStep  = 10
	devStartTime = time.Minute
	devPoll      = 50 * time.Millisecond
)

type devCmd struct {
	Nodes   int      `default:"3" env:"-" help:"Number of nodes. The first has the default ports; each further one has ports 10 higher."`
	Bind    string   `default:"127.0.0.1" env:"-" help:"Address of all nodes."`
	DataDir string   `env:"-" placeholder:"DIR" help:"Keep the data here, rather than in a directory that is deleted on exit."`
	Proxy   bool     `env:"-" help:"Also run a proxy in front of the nodes, on the next set of ports."`
	Flags   []string `arg:"" optional:"" help:"Flags for each node's serve command, after --."`
}

func (c *devCmd) Run(parsed *kong.Context) error {
	if c.Nodes < 1 || c.Nodes > maxDevNodes {
		return exit.Usagef("--nodes must be from 1 to %d", maxDevNodes)
	}
	host, err := settings.Host("bind", c.Bind)
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	c.Bind = host
	ctx, restoreSignals := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer restoreSignals()
	if c.DataDir == "" {
		dir, err := os.MkdirTemp("", "trivet-dev-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		c.DataDir = dir
	}

	children := c.layOut(parsed.Model)
	nodes := children[:c.Nodes]
	exited := make(chan *devNode, len(children))
	defer stopDevNodes(children)
	for _, child := range children {
		if err := child.start(c.arguments(child, nodes), exited); err != nil {
			return err
		}
	}
	if err := awaitReady(ctx, children, exited); err != nil || ctx.Err() != nil {
		return err
	}
	if err := c.welcome(children); err != nil {
		return err
	}
	for running := len(nodes); running > 0; {
		select {
		case <-ctx.Done():
			fmt.Println("\nStopping.")
			return nil
		case node := <-exited:
			if node.name != devProxy {
				running--
			}
			fmt.Printf("%s has exited (%s); %d of %d nodes run.\n", node.name, node.cmd.ProcessState, running, len(nodes))
		}
	}
	return errors.New("all nodes have exited")
}

// layOut returns the nodes and then the proxy, if any. Each has its own copy of every port that is open by default.
func (c *devCmd) layOut(app *kong.Application) (children []*devNode) {
	add := func(name, command string) {
		addrs := map[string]string{}
		for _, flag := range settings.FlagsOf(app, command) {
			_, isAddress := flag.Target.Interface().(settings.Address)
			if number, err := strconv.Atoi(strings.TrimPrefix(flag.Default, ":")); isAddress && err == nil {
				addrs[strings.TrimSuffix(flag.Name, "-addr")] = net.JoinHostPort(c.Bind, strconv.Itoa(number+len(children)*devPortStep))
			}
		}
		children = append(children, &devNode{name: name, addrs: addrs})
	}
	for i := range c.Nodes {
		add(fmt.Sprint("n", i+1), "serve")
	}
	if c.Proxy {
		add(devProxy, "proxy")
	}
	return children
}

func (c *devCmd) arguments(child *devNode, nodes []*devNode) []string {
	common := []string{"--supervised", "--log-level=warn", "--bind=" + c.Bind}
	for name, addr := range child.addrs {
		common = append(common, fmt.Sprintf("--%s-addr=%s", name, addr))
	}
	if child.name == devProxy {
		// A file of settings in TRIVET_CONFIG is the nodes', and has keys that a proxy does not know.
		args := append([]string{"proxy", "--config="}, common...)
		for _, node := range nodes {
			args = append(args, "--addr="+node.addrs["http"])
		}
		return args
	}
	args := append([]string{
		"serve", "--node-id=" + child.name, "--data-dir=" + filepath.Join(c.DataDir, child.name), fmt.Sprint("--bootstrap-expect=", len(nodes)),
	}, common...)
	for _, node := range nodes {
		args = append(args, "--join="+node.addrs["gossip"])
	}
	return append(args, c.Flags...)
}

// awaitReady returns nil if it is interrupted.
func awaitReady(ctx context.Context, nodes []*devNode, exited <-chan *devNode) error {
	tooLate := time.After(devStartTime)
	for _, node := range nodes {
		client, err := apiclient.New(apiclient.Config{Addrs: []string{node.addrs["http"]}, Timeout: time.Second})
		if err != nil {
			return err
		}
		for {
			// Wait before the first request. If another cluster has the port, this node then exits
			// before that cluster's answer can be taken for its own.
			select {
			case <-ctx.Done():
				return nil
			case failed := <-exited:
				return fmt.Errorf("%s did not start (%s)", failed.name, failed.cmd.ProcessState)
			case <-tooLate:
				return errors.Join(fmt.Errorf("%s is not ready after %v", node.name, devStartTime), err)
			case <-time.After(devPoll):
			}
			err = client.Call(ctx, http.MethodGet, "/readyz", nil, nil)
			if err == nil {
				break
			}
		}
	}
	return nil
}

func (c *devCmd) welcome(nodes []*devNode) error {
	lines := []string{"The cluster is ready. Its data is in " + c.DataDir, "", "NODE\tPID\tFAKTORY\tDFLOCKD\tDFLOCKD RELEASED\tZTICK\tHTTP"}
	for _, n := range nodes {
		lines = append(lines, fmt.Sprintf("%s\t%d\t%s\t%s\t%s\t%s\thttp://%s", n.name, n.cmd.Process.Pid,
			n.addrs["faktory"], n.addrs["dflockd"], n.addrs["dflockd-released"], n.addrs["ztick"], n.addrs["http"]))
	}
	first, hint := nodes[0].addrs, "Kill a node to see the others carry on."
	if c.Proxy {
		first, hint = nodes[c.Nodes].addrs, "These go through the proxy. Kill any node, and its clients see only a pause."
	}
	return printTable(append(lines,
		"",
		"Try:",
		"  push a job\t"+sendLine(`HELLO {"v":2}\r\nPUSH {"jid":"first-job","jobtype":"Greet","args":[]}\r\nEND\r\n`, first["faktory"]),
		"  take a lock\t"+sendLine(`l\nfirst-lock\n5\n`, first["dflockd"]),
		"  set a schedule\t"+sendLine(`r1 SET first.schedule 2099-01-01 00:00:00\n`, first["ztick"]),
		"  see the nodes\t"+os.Args[0]+" status --addr "+first["http"],
		"",
		hint+" Ctrl-C stops the cluster.",
	)...)
}

// sendLine returns a shell command that sends request to addr, with a program that this machine has.
func sendLine(request, addr string) string {
	host, number, _ := net.SplitHostPort(addr)
	sender := fmt.Sprintf("nc -w 1 %s %s", host, number)
	if _, err := exec.LookPath("socat"); err == nil {
		sender = "socat - TCP:" + addr + ",shut-none"
	}
	return fmt.Sprintf("printf '%s' | %s", request, sender)
}
