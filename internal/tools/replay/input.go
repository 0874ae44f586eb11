package replay

import (
	"context"
	"fmt"
	"os"
	"time"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
)

// idleAfter is how long a pipe may be silent before what it gave is passed on.
const idleAfter = 20 * time.Millisecond

// input is one --in capture. It is also the io.Reader under its own capture.Reader.
type input struct {
	Binding
	ctx    context.Context
	idle   func() error // called when a read has blocked; may be nil
	file   *os.File
	reader *capture.Reader
	head   frame.Frame // the next frame to merge

	size, offset int64
	pipeBuf      []byte // nil for a regular file, which never blocks
	stopped      error  // why Read gave up, if the file is not to blame
}

func (in *input) name() string {
	if in.Path == standardStream {
		return "standard input"
	}
	return in.Path
}

func (in *input) open(stdin *os.File) (err error) {
	if in.file = stdin; in.Path != standardStream {
		if in.file, err = openFile(in.ctx, in.Path, os.O_RDONLY); err != nil {
			return fmt.Errorf("cannot read the capture: %w", err)
		}
	}
	info, err := in.file.Stat()
	if err != nil {
		return err
	}
	if info.Mode().IsRegular() {
		in.size = info.Size()
	} else {
		in.pipeBuf = make([]byte, 64<<10)
	}
	in.reader, err = capture.NewReader(in, in.name())
	return err
}

func (in *input) close() {
	if in.file != nil && in.Path != standardStream {
		_ = in.file.Close() // it was only read
	}
}

func (in *input) advance() (err error) {
	if in.head, err = in.reader.Next(); err != nil && in.stopped != nil {
		return in.stopped
	}
	in.head.Port = in.Port
	return err
}

// Read reads the file until the context ends, even if a pipe stays silent.
func (in *input) Read(p []byte) (int, error) {
	if in.ctx.Err() != nil {
		in.stopped = ErrInterrupted
	}
	if in.stopped != nil {
		return 0, in.stopped
	}
	if in.pipeBuf != nil {
		return in.readPipe(p)
	}
	n, err := in.file.Read(p)
	in.offset += int64(n)
	return n, err
}

func (in *input) readPipe(p []byte) (int, error) {
	// A read that is given up may still finish, so it must not be into p.
	buf := in.pipeBuf[:min(len(p), len(in.pipeBuf))]
	done := inBackground(func() (int, error) { return in.file.Read(buf) })
	silence := time.After(idleAfter)
	for in.stopped == nil {
		select {
		case read := <-done:
			return copy(p, buf[:read.value]), read.err
		case <-silence:
			if in.idle != nil {
				in.stopped = in.idle()
			}
		case <-in.ctx.Done():
			in.stopped = ErrInterrupted
		}
	}
	return 0, in.stopped
}

type result[T int | *os.File] struct {
	value T
	err   error
}

func inBackground[T int | *os.File](call func() (T, error)) <-chan result[T] {
	done := make(chan result[T], 1)
	go func() {
		value, err := call()
		done <- result[T]{value, err}
	}()
	return done
}

// openFile opens an existing file. A FIFO waits for its other end, until ctx ends.
func openFile(ctx context.Context, path string, flag int) (*os.File, error) {
	select {
	case opened := <-inBackground(func() (*os.File, error) { return os.OpenFile(path, flag, 0) }):
		return opened.value, opened.err
	case <-ctx.Done():
		return nil, ErrInterrupted
	}
}
