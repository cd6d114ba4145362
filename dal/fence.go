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
	if earlier, later := fenceOf(ctx), fence; earlier != nil {
		fence = func(tx *Tx) error {
			if err := earlier(tx); err != nil {
				return err
			}
			return later(tx)
		}
	}
	return context.WithValue(ctx, fenceKey{}, fence)
}

// fenceOf returns nil if ctx has none.
func fenceOf(ctx context.Context) Fence {
	fence, _ := ctx.Value(fenceKey{}).(Fence)
	return fence
}
