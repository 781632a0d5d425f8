package peer

import (
	"log"
	"log/slog"
	"strings"
)

// memberlistLogger passes memberlist's messages on. Its warnings are probes that
// a busy peer missed; its errors, such as a packet that will not decrypt, need an operator.
func memberlistLogger(logger *slog.Logger) *log.Logger {
	return log.New(memberlistSink{logger.With("library", "memberlist")}, "", 0)
}

type memberlistSink struct{ logger *slog.Logger }

func (s memberlistSink) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	if cause, failed := strings.CutPrefix(text, "[ERR] "); failed {
		s.logger.Warn("gossip failed", "error", strings.TrimPrefix(cause, "memberlist: "))
	} else {
		s.logger.Debug(text)
	}
	return len(line), nil
}
