package server

import (
	"errors"
	"io"
	"os"
	"syscall"
)

const maxSendfile = 1 << 30

// ReadFrom sends a section of a file by sendfile, which the standard library does not do for Unix
// sockets. It leaves the file's own position alone, so readers can share one descriptor.
func (c *peekedConn) ReadFrom(source io.Reader) (int64, error) {
	var sent int64
	if section, ok := source.(*io.SectionReader); ok {
		var err error
		// Some file systems cannot do it.
		if sent, err = c.sendfile(section); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
			return sent, err
		}
	}
	copied, err := io.Copy(struct{ io.Writer }{c.Conn}, source)
	return sent + copied, err
}

func (c *peekedConn) sendfile(section *io.SectionReader) (int64, error) {
	outer, offset, size := section.Outer()
	file, isFile := outer.(*os.File)
	plain, isPlain := c.Conn.(syscall.Conn)
	if position, _ := section.Seek(0, io.SeekCurrent); !isFile || !isPlain || position != 0 {
		return 0, errors.ErrUnsupported
	}
	socket, err := plain.SyscallConn()
	if err != nil {
		return 0, err
	}
	var sent int64
	var sendErr error
	waitErr := socket.Write(func(fd uintptr) (done bool) {
		for sent < size && sendErr == nil {
			position := offset + sent
			n, err := syscall.Sendfile(int(fd), int(file.Fd()), &position, int(min(size-sent, maxSendfile)))
			switch {
			case errors.Is(err, syscall.EAGAIN):
				return false
			case errors.Is(err, syscall.EINTR):
			case err != nil:
				sendErr = err
			case n == 0:
				sendErr = io.ErrUnexpectedEOF
			default:
				sent += int64(n)
			}
		}
		return true
	})
	_, seekErr := section.Seek(sent, io.SeekStart)
	return sent, errors.Join(waitErr, sendErr, seekErr)
}
