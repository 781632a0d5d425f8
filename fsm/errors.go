package fsm

import (
	"errors"
	"fmt"

	"trivet/fsm/op"
)

var (
	// ErrDamaged means that stored bytes are not the ones that were written.
	ErrDamaged = errors.New("damaged")
	// ErrTooNew means that a later release wrote the data.
	ErrTooNew = errors.New("written by a newer trivet; upgrade this node")
)

// LevelError refuses a command that some member of the cluster could not apply.
type LevelError struct {
	Needed, Current op.Level
}

func (e *LevelError) Error() string {
	return fmt.Sprintf("needs feature level %d, and the cluster is at %d until every node is upgraded and allows it",
		e.Needed, e.Current)
}

func checkLevel(level op.Level) error {
	if level > op.MaxLevel {
		return fmt.Errorf("feature level %d is above this build's %d: %w", level, op.MaxLevel, ErrTooNew)
	}
	return nil
}
