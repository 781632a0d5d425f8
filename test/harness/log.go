package harness

import (
	"errors"
	"io/fs"
	"os"
	"regexp"
	"strings"
)

// shownLines is how much of a log or a crash report a failed test prints.
const shownLines = 60

var crashPattern = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )|http: panic serving`)

// Log returns all that the node has printed, over all its runs.
func (n *Node) Log() string {
	log, err := os.ReadFile(n.LogPath)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		n.t.Errorf("read the log of %s: %v", n.Name, err)
	}
	return string(log)
}

// WaitLog waits until the node's log contains text.
func (n *Node) WaitLog(text string) {
	n.t.Helper()
	WaitFor(n.t, n.Name+" to log "+text, func() bool { return strings.Contains(n.Log(), text) })
}

// crashReport returns the start of the first race report or panic in a log, or "".
func crashReport(log string) string {
	at := crashPattern.FindStringIndex(log)
	if at == nil {
		return ""
	}
	lines := strings.SplitAfterN(log[at[0]:], "\n", shownLines+1)
	return strings.Join(lines[:min(len(lines), shownLines)], "")
}

func lastLines(text string, count int) string {
	lines := strings.SplitAfter(text, "\n")
	return strings.Join(lines[max(0, len(lines)-count):], "")
}
