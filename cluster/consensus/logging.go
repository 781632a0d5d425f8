package consensus

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"github.com/hashicorp/go-hclog"
)

// raftLogger passes Raft's messages on. What it calls errors are mostly
// unreachable peers, and its warnings are the ordinary course of an election.
func raftLogger(logger *slog.Logger) hclog.Logger {
	intercept := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	intercept.RegisterSink(raftSink{logger.With("library", "raft")})
	return intercept
}

type raftSink struct{ logger *slog.Logger }

func (s raftSink) Accept(_ string, level hclog.Level, message string, args ...any) {
	ours := slog.LevelDebug
	// Raft logs every peer connection that closes as a failure to decode.
	if level >= hclog.Error && message != "failed to decode incoming command" {
		ours = slog.LevelWarn
	}
	if !s.logger.Enabled(context.Background(), ours) {
		return
	}
	plain := make([]any, len(args))
	for i, arg := range args {
		if format, ok := arg.(hclog.Format); ok && len(format) > 0 {
			arg = fmt.Sprintf(fmt.Sprint(format[0]), format[1:]...)
		}
		plain[i] = fmt.Sprint(arg)
	}
	s.logger.Log(context.Background(), ours, message, plain...)
}
