package hooks

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

// An overwrite remembers what a write replaced.
type overwrite struct {
	file   *os.File
	offset int64
	old    []byte
}

var disk struct {
	sync.Mutex
	unsynced []overwrite
}

// WriteAt stands in for file.WriteAt.
func WriteAt(file *os.File, data []byte, offset int64) (int, error) {
	if current.Load().DiskFull {
		fmt.Fprintln(os.Stderr, ReportDiskFull)
		return 0, &os.PathError{Op: "write", Path: file.Name(), Err: syscall.ENOSPC}
	}
	disk.Lock()
	defer disk.Unlock()
	old := make([]byte, len(data))
	if _, err := file.ReadAt(old, offset); err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	disk.unsynced = append(disk.unsynced, overwrite{file, offset, old})
	return file.WriteAt(data, offset)
}

// Syncing marks the file's writes as durable. Call it just before the real sync.
func Syncing(file *os.File) {
	if current.Load().DiskHangs {
		select {}
	}
	// In steps, so that a cure or a power cut takes effect at once.
	for began := time.Now(); time.Since(began) < current.Load().SyncDelay && current.Load().PowerCut == 0; time.Sleep(time.Millisecond) {
		reportSlowSync.once(ReportSlowSync, current.Load().SyncDelay)
	}
	if share := current.Load().PowerCut; share > 0 {
		cutPower(share)
	}
	disk.Lock()
	defer disk.Unlock()
	disk.unsynced = slices.DeleteFunc(disk.unsynced, func(w overwrite) bool { return w.file == file })
}

// CloseSnapshot stands in for the call that syncs a snapshot's file and gives the snapshot its name.
func CloseSnapshot(sink io.Closer, file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return sink.Close() // Raft ends a snapshot twice, and this one is finished already
	}
	step := current.Load().PowerCutAt
	if step == HalfWritten {
		_ = file.Truncate(info.Size() / 2)
		cutPower(1)
	}
	err = sink.Close()
	if step == JustFinished {
		cutPower(1)
	}
	return err
}

// cutPower does not return. It keeps the lock, so that nothing more is written.
func cutPower(share float64) {
	disk.Lock()
	lost := 0
	for _, w := range slices.Backward(disk.unsynced) {
		if rand.Float64() < share {
			if _, err := w.file.WriteAt(w.old, w.offset); err != nil {
				panic(err)
			}
			lost++
		}
	}
	fmt.Fprintf(os.Stderr, "%s, losing %d of %d unsynced writes\n", ReportPowerCut, lost, len(disk.unsynced))
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	select {}
}
