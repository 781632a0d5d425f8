package harness

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestAChildDoesNotOutliveAKilledTestBinary(t *testing.T) {
	const role = "HARNESS_TEST_PARENT"
	if os.Getenv(role) != "" {
		child := exec.Command("sleep", "120")
		child.Stdout = os.Stdout
		Spawn(t, child)
		fmt.Print("started")
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	}
	if runtime.GOOS != "linux" {
		Missing(t, "Linux")
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	parent := exec.Command(os.Args[0], "-test.run="+t.Name())
	parent.Env, parent.Stdout = append(os.Environ(), role+"=1"), writer
	Spawn(t, parent)
	writer.Close()

	// The pipe ends only when the child, which shares it, is gone too.
	if err := reader.SetReadDeadline(time.Now().Add(Timeout)); err != nil {
		t.Fatal(err)
	}
	if output, err := io.ReadAll(reader); err != nil || string(output) != "started" {
		t.Errorf("read %q, %v", output, err)
	}
}

// A witness takes the failures and clean-ups of a test that is meant to fail.
type witness struct {
	testing.TB
	errors   strings.Builder
	cleanups []func()
}

func (w *witness) Errorf(format string, args ...any) { fmt.Fprintf(&w.errors, format, args...) }
func (w *witness) Cleanup(f func())                  { w.cleanups = append(w.cleanups, f) }

func TestANodeThatMisbehavesFailsItsTest(t *testing.T) {
	for script, want := range map[string]string{
		"echo 'WARNING: DATA RACE'; exec sleep 120": "n1 crashed",
		"echo 'panic: oops'; exec sleep 120":        "n1 crashed",
		"echo bye; exit 3":                          "n1 exited unasked, with code 3",
	} {
		w := &witness{TB: t}
		n := New(w, 1, UseBinary("unused")).Nodes[0]
		n.Launcher = []string{"sh", "-c", script}
		n.Start()
		WaitFor(t, "the script", func() bool { return n.Log() != "" && n.Running() == strings.Contains(script, "sleep") })
		for _, cleanup := range w.cleanups {
			cleanup()
		}
		if got := w.errors.String(); !strings.Contains(got, want) || n.Running() {
			t.Errorf("%s: got %q, want %q", script, got, want)
		}
	}
}
