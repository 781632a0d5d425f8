package cluster

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// repeatPause is how long a warning is held back after it was last logged.
// Most describe a condition that is met again at every retry.
const repeatPause = 30 * time.Second

// unrepeated is a log handler that demotes repeated warnings to debug level.
type unrepeated struct {
	slog.Handler
	logged *sync.Map // message → time.Time; messages are constants, so it stays small
}

func withoutRepeats(logger *slog.Logger) *slog.Logger {
	return slog.New(unrepeated{logger.Handler(), new(sync.Map)})
}

func (h unrepeated) Handle(ctx context.Context, record slog.Record) error {
	if record.Level == slog.LevelWarn {
		if last, found := h.logged.Load(record.Message); found && record.Time.Sub(last.(time.Time)) < repeatPause {
			record.Level = slog.LevelDebug
		} else {
			h.logged.Store(record.Message, record.Time)
		}
	}
	if !h.Enabled(ctx, record.Level) {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (h unrepeated) WithAttrs(attrs []slog.Attr) slog.Handler {
	return unrepeated{h.Handler.WithAttrs(attrs), h.logged}
}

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
