package runners

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"trivet/fsm/schedule"
	"trivet/test/harness"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func readPID(t *testing.T, path string) int {
	t.Helper()
	pid, err := strconv.Atoi(strings.TrimSpace(readFile(t, path)))
	if err != nil {
		t.Fatal(err)
	}
	return pid
}

// alive does not count a zombie, which an orphan stays where nothing reaps it.
func alive(pid int) bool {
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return syscall.Kill(pid, 0) == nil && !bytes.Contains(stat, []byte(") Z "))
}

func TestProcessFailuresSayWhy(t *testing.T) {
	wantFailed(t, trial{}.run(t, schedule.Shell, "echo out; echo err >&2; exit 3"), "exit status 3: out\nerr")
	wantFailed(t, trial{}.run(t, schedule.Shell, "echo https://u:secret@h/ https://token:x@h?jwt=1; exit 1"), "https://u:***@h/ https://***@h?jwt=***")
	wantFailed(t, trial{}.run(t, schedule.Shell, "kill -KILL $$"), "signal: killed")
	wantFailed(t, trial{}.run(t, schedule.Direct, filepath.Join(t.TempDir(), "absent")), "cannot start the program")
	wantFailed(t, trial{job: "a\x00"}.run(t, schedule.Direct, "true"), "NUL")
}

func TestProcessGetsTheJobAsDataAndNoSecrets(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"FAKTORY_PASSWORD", "DFLOCKD_AUTH_TOKEN", "TRIVET_HTTP_TOKEN", "TRIVET_JOB_ID"} {
		t.Setenv(name, "s3cret")
	}
	t.Setenv("ORDINARY", "kept")
	const id = `a b"; touch spliced; $(touch spliced)`
	wantExecuted(t, trial{job: id}.run(t, schedule.Shell, `printf '%s|' "$TRIVET_JOB_ID" $TRIVET_RUN_KEY $ORDINARY $# "$(cat)" >seen; env >env`))
	if got, want := readFile(t, "seen"), id+"|"+testKey.String()+"|kept|0||"; got != want {
		t.Errorf("saw %q, want %q", got, want)
	}
	if _, err := os.Stat("spliced"); err == nil || strings.Contains(readFile(t, "env"), "s3cret") {
		t.Error("the id ran as a command, or a secret was passed on")
	}
}

func TestArgumentsOfDirectAndAWF(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("PATH", dir)
	wantFailed(t, trial{}.run(t, schedule.AWF, "report"), `"awf": executable file not found`)
	if err := os.WriteFile("awf", []byte("#!/bin/sh\nprintf '%s|' \"$@\" >argv\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	wantExecuted(t, trial{}.run(t, schedule.AWF, "report", "--input", "a=b c", "--input", "d"))
	if got := readFile(t, "argv"); got != "run|report|--input|a=b c|--input|d|" {
		t.Errorf("awf got %q", got)
	}
	wantExecuted(t, trial{}.run(t, schedule.Direct, "awf", "", "$HOME", "*"))
	if got := readFile(t, "argv"); got != "|$HOME|*|" {
		t.Errorf("direct got %q", got)
	}
}

func TestTimeLimitKillsTheWholeGroup(t *testing.T) {
	t.Chdir(t.TempDir())
	wantFailed(t, trial{limit: 2 * time.Second}.run(t, schedule.Shell, "sleep 60 & echo $! >pid; wait"), "timed out after 2s")
	pid := readPID(t, "pid")
	harness.WaitFor(t, "the shell's child to end", func() bool { return !alive(pid) })
}

func TestRunEndsWithItsProcessNotItsDescendants(t *testing.T) {
	t.Chdir(t.TempDir())
	wantExecuted(t, trial{}.run(t, schedule.Shell, "sleep 20 & echo $! >pid; exit 0"))
	pid := readPID(t, "pid")
	if !alive(pid) {
		t.Fatal("the run waited for the sleep, or killed it")
	}
	_ = syscall.Kill(pid, syscall.SIGKILL)
}

func TestOnlyTheTailOfOutputIsKept(t *testing.T) {
	outcome := trial{}.run(t, schedule.Shell, "yes | head -c 20000000; echo the end; exit 1")
	if !strings.HasSuffix(outcome, "y\nthe end") || len(outcome) > maxNoteBytes {
		t.Errorf("got %d bytes: %q", len(outcome), outcome)
	}
	var kept tail
	var all []byte
	for i, size := range []int{1, outputBytes - 1, 7, 3 * outputBytes, 0, 100} {
		chunk := bytes.Repeat([]byte{byte(i)}, size)
		all = append(all, chunk...)
		if _, _ = kept.Write(chunk); !bytes.Equal(kept.kept, all[max(0, len(all)-outputBytes):]) || cap(kept.kept) > 2*outputBytes {
			t.Fatalf("after write %d it holds %d bytes in %d", i, len(kept.kept), cap(kept.kept))
		}
	}
}

func TestABackgroundChildMayWriteAfterTheRunHasEnded(t *testing.T) {
	const script = `(until [ -e go ]; do /bin/sleep 0.02; done; i=0; while [ $i -lt 3000 ]; do printf '%100s\n' $i; i=$((i+1)); done; : >done) &`
	for _, path := range []string{os.Getenv("PATH"), t.TempDir()} { // with cat, and without
		t.Chdir(t.TempDir())
		t.Setenv("PATH", path)
		wantExecuted(t, trial{}.run(t, schedule.Shell, script))
		if err := os.WriteFile("go", nil, 0o600); err != nil {
			t.Fatal(err)
		}
		harness.WaitFor(t, "the child to finish", func() bool {
			_, err := os.Stat("done")
			return err == nil
		})
	}
}
