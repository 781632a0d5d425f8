package importer_test

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

// frame encodes a record as ztick does. An int is one byte.
func frame(fields ...any) string {
	var payload []byte
	text := func(s string) { payload = append(binary.BigEndian.AppendUint16(payload, uint16(len(s))), s...) }
	for _, field := range fields {
		switch field := field.(type) {
		case int:
			payload = append(payload, byte(field))
		case time.Time:
			payload = binary.BigEndian.AppendUint64(payload, uint64(field.UnixNano()))
		case string:
			text(field)
		case []string:
			payload = binary.BigEndian.AppendUint16(payload, uint16(len(field)))
			for _, item := range field {
				text(item)
			}
		}
	}
	return string(append(binary.BigEndian.AppendUint32(nil, uint32(len(payload))), payload...))
}

func writeLog(t *testing.T, dir, name string, frames ...string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(strings.Join(frames, "")), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

var future = time.Date(2100, 1, 1, 0, 0, 0, 123456789, time.UTC)

func TestZtickFilesApplyInOrder(t *testing.T) {
	t.Parallel()
	n, dir := harness.Start(t, 1).Nodes[0], t.TempDir()
	if got := hex.EncodeToString([]byte(frame(1, "r", "a.", 0, "true"))); got != "0000000f010001720002612e00000474727565" {
		t.Fatalf("the test's frames are not ztick's: %s", got)
	}
	host := harness.FreeHost(t)
	writeLog(t, dir, "logfile.compressed", frame(0, "kept", future, 0), frame(0, "moved", future, 0), frame(0, "gone", future, 0), frame(1, "gone", "g", 0, "true"))
	writeLog(t, dir, "logfile.to_compress", frame(0, "moved", future.Add(1), 0), frame(2, "gone"), frame(3, "kept"))
	log := writeLog(t, t.TempDir(), "ztick.log",
		frame(0, "moved", future.Add(2), 0), frame(3, "gone"), frame(0, "past", time.Unix(1, 0), 0), frame(0, "done", future, 2),
		frame(1, "shell", "1", 0, "echo a b"), frame(1, "amqp", "2", 1, "amqp://"+host, "", "key"),
		frame(1, "direct", "3", 2, "env", []string{"a b", ""}), frame(1, "awf", "4", 3, "flow", []string{"a=1", "b=2"}),
		frame(1, "http", "5", 4, "GET", "http://"+host), frame(1, "redis", "6", 5, "redis://"+host, "SET", "key"))

	expect(t, run(t, 0, n.HTTP(), "ztick", log, "--work-dir", dir, "--dry-run"), "rules 6/0/0, jobs 2/0/0")
	report := run(t, 0, n.HTTP(), "ztick", log, "--work-dir", dir)
	expect(t, report, "rules 6/0/0, jobs 2/0/0")
	if !strings.Contains(fmt.Sprint(report.Notes), "1 past schedules") {
		t.Errorf("got notes %q", report.Notes)
	}
	for id, want := range map[string][]string{
		"shell": {"echo a b"}, "amqp": {"amqp://" + host, "", "key"}, "direct": {"env", "a b", ""},
		"awf": {"flow", "--input", "a=1", "--input", "b=2"}, "http": {"GET", "http://" + host}, "redis": {"redis://" + host, "SET", "key"},
	} {
		if rule := get[apijson.Rule](t, n, "/v1/rules/"+id); string(rule.Runner) != id || !slices.Equal(rule.Args, want) {
			t.Errorf("got %+v", rule)
		}
	}
	for id, at := range map[string]time.Time{"kept": future, "moved": future.Add(2)} {
		if _, got, err := wire.Ztick(t, n.Ztick()).Do("GET", id); got != fmt.Sprint("planned ", at.UnixNano()) {
			t.Errorf("%s: got %q, %v", id, got, err)
		}
	}
}

func TestPastJobsRunOnlyWhenAskedAndOnlyOnce(t *testing.T) {
	t.Parallel()
	n, dir := harness.Start(t, 1).Nodes[0], t.TempDir()
	ran, lately := filepath.Join(dir, "ran"), time.Now().Add(-time.Minute)
	log := writeLog(t, dir, "logfile", frame(1, "r", "", 0, "echo $TRIVET_JOB_ID >>"+ran), frame(0, "old", time.Unix(1, 0), 0), frame(0, "recent", lately, 0))
	awaitRuns := func(want string) {
		t.Helper()
		harness.WaitFor(t, "the runs "+want, func() bool {
			got, _ := os.ReadFile(ran)
			return string(got) == want
		})
	}
	expect(t, run(t, 0, n.HTTP(), "ztick", dir), "rules 1/0/0")
	expect(t, run(t, 0, n.HTTP(), "ztick", log, "--run-since", lately.Format(time.RFC3339)), "rules 0/1/0, jobs 1/0/0")
	awaitRuns("recent\n")
	if _, _, err := wire.Ztick(t, n.Ztick()).Do("REMOVE", "recent"); err != nil {
		t.Fatal(err)
	}
	expect(t, run(t, 0, n.HTTP(), "ztick", log, "--run-past"), "rules 0/1/0, jobs 1/1/0")
	awaitRuns("recent\nold\n")
	harness.MustCLI(t, "import", "forget", "ztick", "--addr", n.HTTP())
	expect(t, run(t, 0, n.HTTP(), "ztick", log, "--run-past", "--dry-run"), "rules 0/1/0, jobs 1/1/0")
}

func TestDamageAndConflictsAreNamed(t *testing.T) {
	t.Parallel()
	n, dir := harness.Start(t, 1, harness.Flags("--ztick-runners=http")).Nodes[0], t.TempDir()
	if err := wire.Ztick(t, n.Ztick()).Set("theirs", future); err != nil {
		t.Fatal(err)
	}
	log := writeLog(t, dir, "logfile", frame(9, "x"), frame(), frame(2, "\xff"), frame(2, "x", 0), frame(1, "r", "", 9),
		frame(1, "r", "a.", 0, "true"), frame(0, "a.due", time.Unix(1, 0), 0), frame(0, "a.later", future, 0),
		frame(0, "theirs", future.Add(1), 0), frame(0, "torn", future, 0)[:9])
	report := run(t, 1, n.HTTP(), "ztick", log, "--run-past")
	expect(t, report, "rules 0/0/1, jobs 1/0/2")
	want := []string{"byte 0 of", "too few", "UTF-8", "too many", "runner is unknown", "cut off", "shell is not enabled", `without rule "r"`, `schedule "theirs" a client`}
	for i, refused := range report.Refused {
		if len(report.Refused) != len(want) || !strings.Contains(fmt.Sprint(refused), want[i]) {
			t.Fatalf("got %q, want %q", report.Refused, want)
		}
	}
	for path, want := range map[string]string{writeLog(t, dir, "text", "SET a 1\n"): "not a ztick logfile", filepath.Join(dir, "absent"): "no such file"} {
		if got := harness.CLI(t, "import", "ztick", path, "--addr", n.HTTP()); got.Code != 1 || !strings.Contains(got.Stderr, want) {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
}
