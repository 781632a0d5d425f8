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

	"trivet/cluster/capacity"
	"trivet/cluster/outbox"
	"trivet/fsm"
	"trivet/test/must"
)

// Nodes of different releases share links, so these bytes must never change.
const (
	recordedUp   = "00000002" + "01" + "6162" + "00000002" + "02" + "0700" + "00000003" + "03" + "0a0901"
	recordedDown = "00000002" + "04" + "0709" + "00000002" + "05" + "0008"
	// What later releases add: the capacity and, before a heartbeat, the clock.
	recordedCapacity = "00000003" + "08" + "000100"
	recordedClock    = "00000001" + "06" + "00"
	unknownTag       = "00000001" + "7f" + "ff"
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
		l.AddBatch(outbox.Batch{Whole: fsm.Batch("ab")})
		l.AddRead(7)
		l.AddReport(Report{Wall: 5, Applied: 9, Retiring: true})
		l.AddCapacity(capacity.Report{ShortOfDisk: true})
		return l.Flush()
	})
	var down string
	synctest.Test(t, func(t *testing.T) { // in which the clock stands still
		down = sent(t, func(conn net.Conn) error {
			l := NewToFollower(conn)
			return errors.Join(l.SendReadIndex(7, 9), l.SendHeartbeat(8, capacity.Report{ShortOfDisk: true}))
		})
	})
	half := len(recordedDown) / 2
	if up != recordedUp+recordedCapacity || down != recordedDown[:half]+recordedClock+recordedCapacity+recordedDown[half:] {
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
		Batch:  func(batch outbox.Batch) error { return note("batch %s", []byte(batch.At(time.Now()))) },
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

func TestABatchExpiresAtTheLeaderNoLaterThanAtItsNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const latency = 100 * time.Millisecond
		near, far := net.Pipe()
		defer near.Close()
		toFollower, arrived := NewToFollower(far), make(chan outbox.Batch)
		time.Sleep(time.Hour) // the two ends need not agree on when the link began
		toLeader := NewToLeader(near)
		go func() {
			_ = toFollower.Receive(FromFollower{Batch: func(b outbox.Batch) error { arrived <- b; return nil }})
		}()
		go func() {
			time.Sleep(latency)
			_ = toLeader.Receive(FromLeader{Heartbeat: func(uint64) {}, Capacity: func(capacity.Report) {}})
		}()
		must.Succeed(t, toFollower.SendHeartbeat(1, capacity.Report{}))
		synctest.Wait()

		expires := time.Now().Add(time.Second)
		toLeader.AddBatch(outbox.Batch{Whole: fsm.Batch("whole"), Expires: expires, Remainder: fsm.Batch("rest")})
		toLeader.AddBatch(outbox.Batch{Whole: fsm.Batch("posts")})
		must.Succeed(t, toLeader.Flush())
		first, second := <-arrived, <-arrived
		got := fmt.Sprintf("%s %s %s", first.At(expires.Add(-2*latency)), first.At(expires), second.At(expires))
		if got != "whole rest posts" {
			t.Errorf("before its expiry, at it, and for the next batch, the leader would take: %s", got)
		}
	})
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
