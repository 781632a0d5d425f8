package fsm_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"trivet/fsm"
	"trivet/fsm/op"
)

var record = flag.Bool("record", false, "record logs for this build's feature level, if there are none yet")

// recording is a log with what it led to in the release that recorded it.
type recording struct {
	Entries  [][]byte
	Digests  []string // after each entry
	Snapshot []byte   // after the last
}

func recordingPath(level op.Level) string {
	return filepath.Join("testdata", fmt.Sprintf("level-%d.json.gz", level))
}

// A failure here means that nodes of two releases would diverge. The cure is a
// new command behind a new feature level, never a new recording.
func TestRecordedLogsMeanWhatTheyMeant(t *testing.T) {
	if *record {
		recordLogs(t)
	}
	for level := op.BaseLevel; level <= op.MaxLevel; level++ {
		for i, log := range readRecordings(t, recordingPath(level)) {
			m := fsm.New()
			for at, entry := range log.Entries {
				if _, err := m.Apply(m.Index()+1, 0, entry); err != nil || shortDigest(m) != log.Digests[at] {
					t.Fatalf("level %d, log %d: entry %d leads to another state (%v)", level, i, at, err)
				}
			}
			if loaded, err := fsm.Load(bytes.NewReader(log.Snapshot)); err != nil || loaded.Digest() != m.Digest() {
				t.Fatalf("level %d, log %d: the snapshot opens as another state (%v)", level, i, err)
			}
		}
	}
}

func shortDigest(m *fsm.Machine) string { return m.Digest()[:8] }

func readRecordings(t *testing.T, path string) (logs []recording) {
	t.Helper()
	packed, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	text, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		err = json.NewDecoder(text).Decode(&logs)
	}
	if err != nil || len(logs) == 0 {
		t.Fatalf("%s: %v", path, err)
	}
	return logs
}

func recordLogs(t *testing.T) {
	logs := make([]recording, 24)
	for seed := range logs {
		log, m := &logs[seed], fsm.New()
		log.Entries = exampleLogs.Example(seed).entries
		for _, entry := range log.Entries {
			if _, err := m.Apply(m.Index()+1, 0, entry); err != nil {
				t.Fatal(err)
			}
			log.Digests = append(log.Digests, shortDigest(m))
		}
		log.Snapshot = snapshotOf(t, m)
	}
	file, err := os.OpenFile(recordingPath(op.MaxLevel), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		t.Fatal(err)
	}
	packed := gzip.NewWriter(file)
	if err := errors.Join(json.NewEncoder(packed).Encode(logs), packed.Close(), file.Close()); err != nil {
		t.Fatal(err)
	}
}
