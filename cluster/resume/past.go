package resume

import (
	"reflect"
	"slices"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
)

// Recollection says what became of a command before its connection moved.
type Recollection uint8

const (
	// NotRun means that the command is for this node to propose.
	NotRun Recollection = iota
	// Ran comes with the command's result.
	Ran
	// Undone means that the request was given up, so its result must not be told. It may come with one, to give back.
	Undone
	// Unknown means that this node's cache does not reach back far enough.
	Unknown
)

// past is what earlier nodes did for the requests that the proxy repeats.
//
// The proxy repeats one request, or one run of pipelined writes. A request may have sent several
// commands of a type. Unless their [op.Traits] say otherwise, the earlier were tries that came to nothing.
type past struct {
	forgotten uint64 // nothing is known of the requests up to this position
	latest    uint64 // the position of the last request that may have reached the log; 0 for none
	missing   uint64 // how many of its first steps the cache lacks
	undone    map[uint64]bool

	results map[command][]proxied.Step
	undos   []op.Command
	answers []op.Event
}

type command struct {
	position uint64
	kind     reflect.Type
}

func newPast(steps []proxied.Step, progress proxied.Progress, confirmed uint64) past {
	if progress.Position <= confirmed {
		return past{}
	}
	p := past{latest: progress.Position, missing: progress.Steps, undone: map[uint64]bool{}, results: map[command][]proxied.Step{}}
	for _, step := range steps {
		if step.Position == p.latest {
			p.missing--
		}
		switch {
		case step.Answer != nil:
			p.answers = append(p.answers, step.Answer)
		case step.Undo:
			p.undone[step.Position], p.undos = true, append(p.undos, step.Command)
		default:
			key := command{step.Position, step.Type}
			p.results[key] = append(p.results[key], step)
		}
	}
	return p
}

// rejoin reports whether a request that was waiting can go on. It has no use for its first step, which queued it.
func (p *past) rejoin() bool {
	p.missing -= min(p.missing, 1)
	return p.missing == 0 && !p.undone[p.latest]
}

func (p *past) recall(position uint64, sent op.Command) (fsm.Result, Recollection) {
	if position <= p.forgotten && !fsm.TraitsOf(sent).Repeatable {
		return fsm.Result{}, Unknown
	}
	if position > p.latest {
		return fsm.Result{}, NotRun
	}
	result, ran := p.take(position, sent)
	switch {
	case p.undone[position]:
		return result, Undone
	case fsm.TraitsOf(sent).Repeatable && position == p.latest:
		return fsm.Result{}, NotRun
	case ran:
		return result, Ran
	case position == p.latest && p.missing == 0:
		return fsm.Result{}, NotRun
	default:
		return fsm.Result{}, Unknown
	}
}

func (p *past) take(position uint64, sent op.Command) (result fsm.Result, ran bool) {
	key := command{position, reflect.TypeOf(sent)}
	steps := p.results[key]
	at := len(steps) - 1
	switch traits := fsm.TraitsOf(sent); {
	case traits.Stepwise:
		at = slices.IndexFunc(steps, func(step proxied.Step) bool { return reflect.DeepEqual(step.Command, sent) })
	case traits.Serial && position == p.latest && p.missing > 0:
		at = -1 // the first that the cache has need not be the first that ran
	case traits.Serial:
		at = min(at, 0)
	}
	if at < 0 {
		return fsm.Result{}, false
	}
	p.results[key] = steps[at+1:]
	return fsm.Result{Value: steps[at].Value, Err: steps[at].Err}, true
}
