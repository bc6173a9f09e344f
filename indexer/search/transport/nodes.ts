/** How long a node that failed is passed over. A silent one costs each try a whole timeout. */
const REST_MS = 60_000;

interface Node<Link> {
  link: Link;
  /** Its last request's, if that failed. `at` is by `performance.now()`. */
  failure?: { error: unknown; at: number };
}

export interface Failover {
  /** Whether an error says that the node is in trouble, and not the request. */
  isOfNode(error: unknown): boolean;
  /** Whether this request may go to another node after such an error. */
  mayGoOn(error: unknown): boolean;
}

/** The listed nodes take turns, and one that fails is passed over. */
export class Nodes<Link> {
  private readonly nodes: Node<Link>[];
  private turn = 0;

  constructor(readonly links: Link[]) {
    this.nodes = links.map((link) => ({ link }));
  }

  async send<Reply>(request: (link: Link) => Promise<Reply>, failover: Failover): Promise<Reply> {
    let last: unknown;
    for (const node of this.inOrder(failover)) {
      try {
        const reply = await request(node.link);
        node.failure = undefined;
        return reply;
      } catch (error) {
        node.failure = failover.isOfNode(error) ? { error, at: performance.now() } : undefined;
        if (!node.failure || !failover.mayGoOn(error)) throw error;
        last = error;
      }
    }
    // Whichever was tried last, the same trouble gives the same message.
    throw this.nodes[0]?.failure?.error ?? last;
  }

  /** After its rest, a node gets only a request that would survive the same failure again. */
  private inOrder(failover: Failover): Node<Link>[] {
    this.turn = (this.turn + 1) % this.nodes.length;
    const inTurn = [...this.nodes.slice(this.turn), ...this.nodes.slice(0, this.turn)];
    const rank = ({ failure }: Node<Link>): number =>
      !failure || (performance.now() - failure.at > REST_MS && failover.mayGoOn(failure.error)) ? 0 : failure.at;
    return inTurn.sort((a, b) => rank(a) - rank(b));
  }
}
