package faktory

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/transport/jobops"
)

const (
	// keptReplyBytes is the largest buffer that a connection keeps between replies.
	keptReplyBytes = 16 << 10
	// bulkHeaderBytes is room for "$", a length and CRLF.
	bulkHeaderBytes = 24
)

var (
	okReply   = []byte("+OK\r\n")
	nullReply = []byte("$-1\r\n")
	oneLine   = strings.NewReplacer("\r", " ", "\n", " ")
)

// write sends one whole reply in one call, and reports whether it could.
func (s *session) write(reply []byte) bool {
	_, err := s.conn.Write(reply)
	s.closed = s.closed || err != nil
	return err == nil
}

func (s *session) replyOK() { s.write(okReply) }

func (s *session) replyError(err error) {
	kind := "-ERR "
	if errors.Is(err, jobs.ErrNotUnique) {
		kind = "-NOTUNIQUE "
	}
	s.write([]byte(kind + oneLine.Replace(errorText(err)) + "\r\n"))
}

func errorText(err error) string {
	if missing, ok := errors.AsType[jobops.NoBatchError](err); ok {
		return fmt.Sprintf("No such batch %.256s", missing.ID) // clients parse it
	}
	switch {
	case errors.Is(err, jobs.ErrNotUnique):
		return "Job not unique"
	case errors.Is(err, cluster.ErrOutcomeUnknown):
		return "outcome unknown"
	case errors.Is(err, cluster.ErrUnavailable):
		return "cluster unavailable, nothing was done"
	default:
		return err.Error()
	}
}

// replyBulk sends what render appends as a bulk string. The length goes into
// room that was left in front of it, so that a large job is not copied again.
func (s *session) replyBulk(render func([]byte) []byte) bool {
	var header [bulkHeaderBytes]byte
	buf := render(append(s.out[:0], header[:]...))
	length := append(strconv.AppendInt(append(header[:0], '$'), int64(len(buf)-bulkHeaderBytes), 10), "\r\n"...)
	start := bulkHeaderBytes - len(length)
	copy(buf[start:], length)
	buf = append(buf, "\r\n"...)
	if cap(buf) <= keptReplyBytes {
		s.out = buf
	}
	return s.write(buf[start:])
}

func (s *session) replyJSON(value any) error {
	text, err := json.Marshal(value)
	if err == nil {
		s.replyBulk(func(buf []byte) []byte { return append(buf, text...) })
	}
	return err
}
