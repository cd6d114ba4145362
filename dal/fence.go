package dal

import "context"

// A Fence refuses unless its holder still has some role. It does so by reading a
// row that whoever takes the role away must write. The row stays locked until the
// operation commits, so however long the holder was paused, the operation commits
// before the role passes on, or not at all.
type Fence func(*Tx) error

type fenceKey struct{}

// WithFence returns a context under which every [Update] must first pass fence,
// and any fence that ctx has already.
func WithFence(ctx context.Context, fence Fence) context.Context {
	return context.WithValue(ctx, fenceKey{}, Fence(fenced(ctx, fence)))
}

// fenced returns op behind the fences of ctx.
func fenced(ctx context.Context, op func(*Tx) error) func(*Tx) error {
	fence, ok := ctx.Value(fenceKey{}).(Fence)
	if !ok {
		return op
	}
	return func(tx *Tx) error {
		if err := fence(tx); err != nil {
			return err
		}
		return op(tx)
	}
}

// vetted returns op followed by [Options.Vet].
func (r *Runner) vetted(op func(*Tx) error) func(*Tx) error {
	if r.vet == nil {
		return op
	}
	return func(tx *Tx) error {
		if err := op(tx); err != nil || len(tx.writes.writes) == 0 {
			return err
		}
		return r.vet(tx)
	}
}
