package load

import "context"

// VisitDirectories looks up each of the tree's directories on each of so many namenodes, to which
// [Direct] has dealt the clients evenly. That fills their hints.
func (g *Generator) VisitDirectories(ctx context.Context, namenodes int) error {
	return g.Each(ctx, func(c *Client) error {
		for dir := c.Number / namenodes; dir < g.tree.dirs; dir += len(g.clients) / namenodes {
			if err := c.perform(c.planOnTree(opStatDir, dir*filesPerDir)); err != nil {
				return err
			}
		}
		return nil
	})
}

// Tidy removes what the clients have added to the tree, so that another generator can use it.
func (g *Generator) Tidy(ctx context.Context) error {
	return g.Each(ctx, func(c *Client) error { return c.reset(0, c.place) })
}
