package cluster

import (
	"time"

	"trivet/fsm/op"
)

// wallNow is the only place where the package reads the calendar.
func wallNow() op.Wall {
	return op.WallOf(time.Now())
}
