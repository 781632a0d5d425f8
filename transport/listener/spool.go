package listener

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// ErrNoRoom means that a large request or reply fits neither the memory budget nor the disk. Nothing was done.
var ErrNoRoom = errors.New("no room for so large a message now; try again later")

// spool holds bytes that are on their way from or to a client: in memory while
// the Budget has room, and from then on in a temporary file. It must be closed.
type spool struct {
	budget *Budget
	size   int

	chunks  [][]byte
	counted int64 // of the chunks, against the Budget
	file    *os.File
	onDisk  int64
}

// Write adds a copy of p.
func (s *spool) Write(p []byte) (int, error) {
	if s.fitsMemory(len(p)) {
		s.chunks, s.size = append(s.chunks, bytes.Clone(p)), s.size+len(p)
		return len(p), nil
	}
	return s.spill(p)
}

// adopt is Write for bytes that stay unchanged until the spool is closed.
func (s *spool) adopt(p []byte) error {
	if s.fitsMemory(len(p)) {
		s.chunks, s.size = append(s.chunks, p), s.size+len(p)
		return nil
	}
	_, err := s.spill(p)
	return err
}

// fitsMemory takes room for size more bytes, if there is any.
func (s *spool) fitsMemory(size int) bool {
	switch {
	case s.file != nil:
		return false
	case s.budget == nil || s.size+size <= freeBytes:
		return true
	case !s.budget.buffers.TryAcquire(int64(size)):
		return false
	}
	s.counted += int64(size)
	return true
}

// spill appends to the file. All such files together take at most half of the space that is otherwise free.
func (s *spool) spill(p []byte) (int, error) {
	s.onDisk += int64(len(p))
	total := s.budget.onDisk.Add(int64(len(p)))
	var disk unix.Statfs_t
	if unix.Statfs(s.budget.dir, &disk) != nil || uint64(total)+uint64(len(p)) > disk.Bavail*uint64(disk.Bsize) {
		return 0, ErrNoRoom
	}
	if s.file == nil {
		file, err := os.CreateTemp(s.budget.dir, "spool-")
		if err != nil {
			return 0, noRoom(err)
		}
		s.file = file
		_ = os.Remove(file.Name()) // so that its space comes back even after a crash
	}
	if _, err := s.file.Write(p); err != nil {
		return 0, noRoom(err)
	}
	s.size += len(p)
	return len(p), nil
}

// noRoom leaves the file's path out, since the error goes to a client.
func noRoom(cause error) error { return fmt.Errorf("%w (%w)", ErrNoRoom, errors.Unwrap(cause)) }

func (s *spool) writeTo(to io.Writer) error {
	for _, chunk := range s.chunks {
		if _, err := to.Write(chunk); err != nil {
			return err
		}
	}
	if s.file == nil {
		return nil
	}
	_, err := io.Copy(struct{ io.Writer }{to}, io.NewSectionReader(s.file, 0, s.onDisk)) // hides ReadFrom, which over-allocates
	return err
}

func (s *spool) bytes() ([]byte, error) {
	if len(s.chunks) == 1 && s.file == nil {
		return s.chunks[0], nil
	}
	whole := bytes.NewBuffer(make([]byte, 0, s.size))
	err := s.writeTo(whole)
	return whole.Bytes(), err
}

func (s *spool) close() {
	if s.counted > 0 {
		s.budget.buffers.Release(s.counted)
	}
	if s.onDisk > 0 {
		s.budget.onDisk.Add(-s.onDisk)
	}
	if s.file != nil {
		_ = s.file.Close()
	}
	*s = spool{budget: s.budget}
}
