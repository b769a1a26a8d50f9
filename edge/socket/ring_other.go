//go:build !linux

package socket

import "errors"

func openRing(Mode) (batcher, error) { return nil, errors.New("only Linux has io_uring") }
