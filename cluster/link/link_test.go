package link

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"trivet/fsm"
	"trivet/test/must"
)

// Nodes of different releases share links, so these bytes must never change.
const (
	recordedUp   = "00000002" + "01" + "6162" + "00000002" + "02" + "0700" + "00000003" + "03" + "0a0901"
	recordedDown = "00000002" + "04" + "0709" + "00000002" + "05" + "0008"
	unknownTag   = "00000001" + "7f" + "ff"
)

// sent returns in hex what send writes.
func sent(t *testing.T, send func(net.Conn) error) string {
	t.Helper()
	near, far := net.Pipe()
	failure := make(chan error, 1)
	go func() { failure <- errors.Join(send(near), near.Close()) }()
	written, err := io.ReadAll(far)
	must.Succeed(t, errors.Join(err, <-failure))
	return hex.EncodeToString(written)
}

// delivering returns a connection that yields these bytes, and then ends.
func delivering(t *testing.T, hexBytes string) net.Conn {
	t.Helper()
	data, err := hex.DecodeString(hexBytes)
	must.Succeed(t, err)
	near, far := net.Pipe()
	t.Cleanup(func() { near.Close() })
	go func() {
		_, _ = far.Write(data) // the reader may give up first
		far.Close()
	}()
	return near
}

func TestMessagesKeepTheirRecordedBytes(t *testing.T) {
	up := sent(t, func(conn net.Conn) error {
		l := NewToLeader(conn)
		l.AddBatch(fsm.Batch("ab"))
		l.AddRead(7)
		l.AddReport(Report{Wall: 5, Applied: 9, Retiring: true})
		return l.Flush()
	})
	down := sent(t, func(conn net.Conn) error {
		l := NewToFollower(conn)
		return errors.Join(l.SendReadIndex(7, 9), l.SendHeartbeat(8))
	})
	if up != recordedUp || down != recordedDown {
		t.Fatalf("up: %s, down: %s", up, down)
	}
}

func TestBothEndsReadRecordedMessagesAndSkipUnknownOnes(t *testing.T) {
	var got []string
	note := func(format string, args ...any) error {
		got = append(got, fmt.Sprintf(format, args...))
		return nil
	}
	// Each returns when its connection ends.
	_ = NewToFollower(delivering(t, unknownTag+recordedUp)).Receive(FromFollower{
		Batch:  func(batch fsm.Batch) error { return note("batch %s", []byte(batch)) },
		Read:   func(number uint64) { _ = note("read %d", number) },
		Report: func(r Report) error { return note("report %d %d %v", r.Wall, r.Applied, r.Retiring) },
	})
	_ = NewToLeader(delivering(t, unknownTag+recordedDown)).Receive(FromLeader{
		ReadIndex: func(number, index uint64) { _ = note("index %d %d", number, index) },
		Heartbeat: func(applied uint64) { _ = note("heartbeat %d", applied) },
	})
	if want := []string{"batch ab", "read 7", "report 5 9 true", "index 7 9", "heartbeat 8"}; !slices.Equal(got, want) {
		t.Fatalf("got %q", got)
	}
}

func TestAnOversizedFrameEndsTheLink(t *testing.T) {
	err := NewToFollower(delivering(t, "7fffffff01")).Receive(FromFollower{})
	if err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Fatal(err)
	}
}

func TestASilentLinkFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		began := time.Now()
		err := NewToLeader(near).Receive(FromLeader{})
		if !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != SilenceLimit {
			t.Fatalf("after %v: %v", time.Since(began), err)
		}
	})
}
