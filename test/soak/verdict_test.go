package soak

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
)

// A kind of gauge may grow by a share of its level, plus some slack for levels that are small.
type kind struct {
	name         string
	share, slack float64
}

var (
	heap       = kind{"live heap, MB", 0.05, 1}
	resident   = kind{"resident, MB", 0.10, 2}
	goroutines = kind{"goroutines", 0.02, 4}
	openFiles  = kind{"open files", 0, 3}
	disk       = kind{"disk, MB", 0.10, 0.5}
)

// A series is the readings of one gauge, at even intervals.
type series struct {
	of       string
	kind     kind
	readings []float64
}

// thirds returns the median of each third. Unlike a peak or a last reading, a median depends little
// on where the saw-tooth of the log and its snapshots happens to be, and not on a passing burst.
func (s series) thirds() (medians [3]float64) {
	for i := range medians {
		third := slices.Sorted(slices.Values(s.readings[i*len(s.readings)/3 : (i+1)*len(s.readings)/3]))
		medians[i] = third[len(third)/2]
	}
	return medians
}

// judge writes a table of the gauges, and returns an error for each that has not levelled off.
func judge(out io.Writer, all []series) error {
	const minReadings = 30
	var faults []error
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "OF\tGAUGE\tFIRST THIRD\tMIDDLE\tLAST\tALLOWED\tPEAK\tVERDICT")
	for _, s := range all {
		if len(s.readings) < minReadings {
			faults = append(faults, fmt.Errorf("%s: %s has only %d readings", s.of, s.kind.name, len(s.readings)))
			continue
		}
		medians, verdict := s.thirds(), "level"
		allowed := medians[1]*(1+s.kind.share) + s.kind.slack
		if medians[2] > allowed {
			verdict = "GROWS"
			faults = append(faults, fmt.Errorf("%s: %s grew from %.1f to %.1f", s.of, s.kind.name, medians[1], medians[2]))
		}
		fmt.Fprintf(table, "%s\t%s\t%.1f\t%.1f\t%.1f\t%.1f\t%.1f\t%s\n",
			s.of, s.kind.name, medians[0], medians[1], medians[2], allowed, slices.Max(s.readings), verdict)
	}
	return errors.Join(append(faults, table.Flush())...)
}

func TestOnlyAGaugeThatLevelsOffPasses(t *testing.T) {
	sawTooth := func(i int) float64 { return 20 + float64(i%7)*3 }
	for _, c := range []struct {
		name    string
		kind    kind
		count   int
		reading func(i int) float64
		fault   string
	}{
		{"flat", heap, 180, func(int) float64 { return 12 }, ""},
		{"fills up early", heap, 180, func(i int) float64 { return float64(min(i, 80)) }, ""},
		{"saw-tooth", disk, 180, sawTooth, ""},
		{"burst at the end", goroutines, 180, func(i int) float64 { return 90 + 500*float64(i/170) }, ""},
		{"slow leak", heap, 180, func(i int) float64 { return 12 + float64(i)/30 }, "n1: live heap, MB grew from 15.0 to 17.0"},
		{"leak under a saw-tooth", disk, 180, func(i int) float64 { return sawTooth(i) + float64(i)/8 }, "n1: disk, MB grew"},
		{"a file now and then", openFiles, 180, func(i int) float64 { return 30 + float64(i/12) }, "n1: open files grew"},
		{"late step", resident, 180, func(i int) float64 { return 60 + 20*float64(i/130) }, "n1: resident, MB grew"},
		{"hardly measured", heap, 5, func(int) float64 { return 12 }, "only 5 readings"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := series{of: "n1", kind: c.kind}
			for i := range c.count {
				s.readings = append(s.readings, c.reading(i))
			}
			var table strings.Builder
			err := judge(&table, []series{s})
			if (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) {
				t.Errorf("got %v, want %q\n%s", err, c.fault, &table)
			}
			if strings.Contains(table.String(), "GROWS") != strings.Contains(c.fault, "grew") {
				t.Errorf("the table disagrees with the verdict %v:\n%s", err, &table)
			}
		})
	}
}
