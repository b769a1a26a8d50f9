//go:build !linux

package socket

import "errors"

func openRing() (batcher, error) { return nil, errors.New("only Linux has io_uring") }
