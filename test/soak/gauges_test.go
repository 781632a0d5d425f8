package soak

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"trivet/test/harness"
	"trivet/transport/apijson"
)

const megabyte = 1e6

// A gauge reads one thing that must level off.
type gauge struct {
	of   string
	kind kind
	read func() (float64, error)
}

func nodeGauges(n *harness.Node) []gauge {
	return append(processGauges(n),
		gauge{n.Name, heap, func() (float64, error) {
			var memory apijson.Memory
			err := n.GetJSON("/v1/memory", &memory)
			return float64(memory.HeapBytes) / megabyte, err
		}},
		gauge{n.Name, goroutines, func() (float64, error) { return metric(n, "go_goroutines") }},
		directoryGauge(n.Name, n.DataDir),
	)
}

func processGauges(n *harness.Node) []gauge {
	proc := fmt.Sprint("/proc/", n.PID())
	return []gauge{
		// Mapped files are left out: the kernel takes them back at will, and the disk has its own gauge.
		{n.Name, resident, func() (float64, error) {
			status, err := os.ReadFile(proc + "/status")
			if err != nil {
				return 0, err
			}
			kib, err := numberAfter(string(status), "RssAnon:")
			return kib * 1024 / megabyte, err
		}},
		{n.Name, openFiles, func() (float64, error) {
			files, err := os.ReadDir(proc + "/fd")
			return float64(len(files)), err
		}},
	}
}

// directoryGauge counts blocks and not sizes, since the log's file is extended far ahead of its use.
func directoryGauge(of, dir string) gauge {
	return gauge{of, disk, func() (total float64, err error) {
		err = filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
			if err == nil && !info.IsDir() {
				total += float64(info.Sys().(*syscall.Stat_t).Blocks) * 512 / megabyte
			}
			if path != dir && errors.Is(err, fs.ErrNotExist) {
				return nil // an old snapshot or backup has just gone
			}
			return err
		})
		return total, err
	}}
}

func metric(n *harness.Node, name string) (float64, error) {
	page, err := n.Get("/metrics")
	if err != nil {
		return 0, err
	}
	return numberAfter(page, name+" ")
}

// numberAfter reads the number on the line that starts with label.
func numberAfter(text, label string) (number float64, err error) {
	_, rest, _ := strings.Cut(text, "\n"+label)
	if _, err := fmt.Sscan(rest, &number); err != nil {
		return 0, fmt.Errorf("no number after %q: %w", label, err)
	}
	return number, nil
}

// traceRuntime has Go log each collection, and list all goroutines once a period. A proxy has no
// metrics of its own, so its log is the only place to read them.
func traceRuntime(period time.Duration) harness.Option {
	return harness.Env(fmt.Sprintf("GODEBUG=gctrace=1,scheddetail=1,schedtrace=%d", period.Milliseconds()))
}

var (
	liveMiB       = regexp.MustCompile(`\d+->\d+->(\d+) MB`)
	liveGoroutine = regexp.MustCompile(`G\d+: status=[1-4]\(`) // runnable, running, in a system call or waiting
)

func proxyGauges(proxy *harness.Node) []gauge {
	return append(processGauges(proxy),
		gauge{proxy.Name, heap, func() (float64, error) {
			// Collections are rare beside the lists, so this looks further back.
			log, err := tail(proxy.LogPath, 4<<20)
			end := strings.LastIndex(log, " MB goal")
			if err != nil || end < 0 {
				return 0, errors.Join(err, errors.New("the log shows no recent collection"))
			}
			found := liveMiB.FindStringSubmatch(log[max(strings.LastIndex(log[:end], "->")-40, 0):end])
			if found == nil {
				return 0, errors.New("cannot read the latest collection")
			}
			mib, err := strconv.ParseFloat(found[1], 64)
			return mib * (1 << 20) / megabyte, err
		}},
		gauge{proxy.Name, goroutines, func() (float64, error) {
			log, err := tail(proxy.LogPath, 1<<20)
			lists := strings.Split(log, "SCHED ")
			if len(lists) < 3 {
				return 0, errors.Join(err, errors.New("the log ends in no whole list of goroutines"))
			}
			whole := lists[len(lists)-2] // the last may be half written
			if count := len(liveGoroutine.FindAllString(whole, -1)); count > 0 {
				return float64(count), nil
			}
			return 0, errors.New("cannot read the list of goroutines")
		}},
	)
}

func tail(path string, bytes int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.NewSectionReader(file, max(size-bytes, 0), bytes))
	return string(text), err
}
