//go:build !linux

package openloop

import "errors"

// poller exists so that the lab compiles everywhere. It runs only on Linux.
type poller struct{}

func newPoller() (*poller, error)           { return nil, errors.New("the open loop needs Linux") }
func (*poller) add(int) error               { return errors.ErrUnsupported }
func (*poller) remove(int)                  {}
func (*poller) watchWrites(int, bool) error { return errors.ErrUnsupported }
func (*poller) poll(bool, func(int)) error  { return errors.ErrUnsupported }
func (*poller) close()                      {}
