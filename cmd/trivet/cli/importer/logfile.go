package importer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"
	"unicode/utf8"

	"trivet/fsm/schedule"
	"trivet/transport/apijson"
)

// The first byte of a frame's payload.
const (
	tagJob = iota
	tagRule
	tagJobRemoval
	tagRuleRemoval
)

const frameHeaderBytes = 4

// logRunners are by their number in a logfile. A runner has some texts, and then perhaps a list.
var logRunners = []struct {
	kind  schedule.Kind
	texts int
	list  bool
}{
	{schedule.Shell, 1, false},
	{schedule.AMQP, 3, false},
	{schedule.Direct, 1, true},
	{schedule.AWF, 1, true},
	{schedule.HTTP, 2, false},
	{schedule.Redis, 3, false},
}

type loggedJob struct {
	apijson.ZtickJob
	finished bool
}

// ztickData is what a run of logfiles comes to.
type ztickData struct {
	rules      map[string]apijson.ZtickRule
	jobs       map[string]loggedJob
	unreadable []Refusal
}

// replay applies a logfile's records, skipping those that it cannot read.
func (d *ztickData) replay(path string) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	readable := 0
	for rest := content; len(rest) > 0; {
		name := fmt.Sprintf("the record at byte %d of %s", len(content)-len(rest), path)
		if len(rest) < frameHeaderBytes || uint64(binary.BigEndian.Uint32(rest)) > uint64(len(rest)-frameHeaderBytes) {
			d.unreadable = append(d.unreadable, Refusal{name, fmt.Sprintf("it is cut off, so the last %d bytes were not read", len(rest))})
			if readable == 0 && rest[0] != 0 { // no frame is that long
				return fmt.Errorf("%s is not a ztick logfile", path)
			}
			break
		}
		end := frameHeaderBytes + int(binary.BigEndian.Uint32(rest))
		if err := d.apply(&payload{rest: rest[frameHeaderBytes:end]}); err != nil {
			d.unreadable = append(d.unreadable, Refusal{name, err.Error()})
		} else {
			readable++
		}
		rest = rest[end:]
	}
	return nil
}

func (d *ztickData) apply(p *payload) error {
	const executed, failed = 2, 3
	var change func()
	switch tag, id := p.take(1)[0], p.text(); tag {
	case tagJob:
		at, status := time.Unix(0, int64(binary.BigEndian.Uint64(p.take(8)))).UTC(), p.take(1)[0]
		p.require(status <= failed, "its status is unknown")
		change = func() { d.jobs[id] = loggedJob{apijson.ZtickJob{ID: id, At: at}, status >= executed} }
	case tagRule:
		rule := p.rule()
		change = func() { d.rules[id] = apijson.ZtickRule{ID: id, NewRule: rule} }
	case tagJobRemoval:
		change = func() { delete(d.jobs, id) }
	case tagRuleRemoval:
		change = func() { delete(d.rules, id) }
	default:
		return fmt.Errorf("its kind, %d, is unknown", tag)
	}
	p.require(len(p.rest) == 0, "it has too many bytes")
	if p.err == nil {
		change()
	}
	return p.err
}

// payload reads the fields of one record. Its first fault sticks.
type payload struct {
	rest []byte
	err  error
}

func (p *payload) require(holds bool, fault string) {
	if !holds && p.err == nil {
		p.err = errors.New(fault)
	}
}

func (p *payload) take(size int) []byte {
	p.require(size <= len(p.rest), "it has too few bytes")
	if p.err != nil {
		return make([]byte, size)
	}
	taken := p.rest[:size]
	p.rest = p.rest[size:]
	return taken
}

func (p *payload) count() int { return int(binary.BigEndian.Uint16(p.take(2))) }

func (p *payload) text() string {
	text := p.take(p.count())
	p.require(utf8.Valid(text), "it holds text that is not UTF-8")
	return string(text)
}

func (p *payload) rule() apijson.NewRule {
	rule := apijson.NewRule{Pattern: p.text()}
	number := int(p.take(1)[0])
	p.require(number < len(logRunners), "its runner is unknown")
	if p.err != nil {
		return rule
	}
	runner := logRunners[number]
	rule.Runner = runner.kind
	for range runner.texts {
		rule.Args = append(rule.Args, p.text())
	}
	if !runner.list {
		return rule
	}
	for range p.count() {
		if runner.kind == schedule.AWF {
			rule.Args = append(rule.Args, "--input")
		}
		rule.Args = append(rule.Args, p.text())
	}
	return rule
}
