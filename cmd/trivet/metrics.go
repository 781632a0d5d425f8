package main

import (
	"trivet/fsm/schedule"
	"trivet/runners"
	"trivet/runners/rulespec"
)

// runObserver returns the function through which the dispatcher reports to the metrics.
func (p *process) runObserver() func(runners.Report) {
	for _, kind := range append(rulespec.Kinds(), "") {
		p.metrics.ExpectRuns(string(kind), schedule.Executed.String(), schedule.Failed.String())
	}
	return func(report runners.Report) {
		p.metrics.Ended(string(report.Kind), report.Outcome.String())
		if report.Ran {
			p.metrics.Ran(string(report.Kind), report.Lateness, report.Duration)
		}
	}
}
