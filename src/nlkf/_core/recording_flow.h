/* How a recording treats the kernels' branches and loops.

   A piece of a row is a straight line, with a guard for what is rare. A call of an exported filter has no general
   kernels to fall back on. So it takes in what is rare, ends where its track fails, and holds its loops. */
#ifndef NLKF_RECORDING_FLOW_H
#define NLKF_RECORDING_FLOW_H

static void learn(int id, int fact) {
  Node n = node_of(id);
  if (id <= ALL_LANES) return;
  graph.facts[id] = fact;
  if (n[0] == NODE_others) learn(n[1], NO_LANES + ALL_LANES - fact);
  if (n[0] == (fact == NO_LANES ? NODE_either : NODE_both)) learn(n[1], fact), learn(n[2], fact);
}

/* What only single lanes could answer is no straight line. An exported call comes to it only for alarms. */
static int looks_at_a_lane() { graph.straight &= EXPORTING; return 0; }
LANE_INLINE int has(mask, int) { return looks_at_a_lane(); }
LANE_INLINE double get(lane, int) { return looks_at_a_lane(); }
LANE_INLINE void put(lane *, int, double) { looks_at_a_lane(); }

LANE_INLINE int some(mask m) { return resolved(m) != NO_LANES; }
LANE_INLINE int rarely(mask m) {
  int id = resolved(m);
  if (EXPORTING) return some(m);
  if (id == ALL_LANES) graph.straight = false;
  if (id > ALL_LANES) graph.guards.push_back(id), learn(id, NO_LANES);
  return 0;
}
/* One round is made, so that the recorder learns what the loop holds. */
LANE_INLINE int repeats(mask, int rounds_made) { looks_at_a_lane(); return rounds_made == 0; }

/* A node that is never shared, as its place in the order matters. */
static int statement(int kind, int a = 0, int b = 0) {
  graph.nodes.push_back(Node{kind, a, b, 0});
  return graph.nodes.size() - 1;
}

LANE_INLINE void return_if(mask m, int status) {
  if (some(m)) statement(NODE_return_if, resolved(m), status), learn(resolved(m), NO_LANES);
}

/* A loop's cells are the lanes of the arena, then the Work's masks, then the loop's condition. Those that its body
   changes are variables, which are carried from round to round. The body is recorded again until no more turn up. */
struct OpenLoop {
  size_t first_node;
  std::map<int, int> facts;
  std::vector<int> before, at_head;
  std::vector<bool> carried;
};
static std::vector<OpenLoop> open_loops;

static std::vector<int> read_cells(const mask *going) {
  std::vector<int> cells;
  for (long i = 0; i < graph.arena_size; i++) cells.push_back(graph.arena[i].id);
  for (int i = 0; i < graph.mask_count; i++) cells.push_back(resolved(graph.masks[i]));
  cells.push_back(resolved(*going));
  return cells;
}

static void write_cells(const std::vector<int> &cells, mask *going) {
  for (long i = 0; i < graph.arena_size; i++) graph.arena[i] = numbered(cells[i]);
  for (int i = 0; i < graph.mask_count; i++) graph.masks[i] = cells[graph.arena_size + i];
  *going = cells.back();
}

/* Nothing that was made or learnt in a body can be used after it. */
static void leave_body(const OpenLoop &loop) {
  for (size_t k = loop.first_node; k < graph.nodes.size(); k++) graph.numbers.erase(graph.nodes[k]);
  graph.facts = loop.facts;
}

static void enter_body(OpenLoop &loop, mask *going, int most) {
  graph.nodes.resize(loop.first_node);
  loop.at_head = loop.before;
  for (size_t i = 0; i < loop.before.size(); i++)
    if (loop.carried[i])
      loop.at_head[i] = statement((long)i < graph.arena_size ? NODE_variable : NODE_mask_variable, loop.before[i]);
  statement(NODE_loop, loop.at_head.back(), most);
  write_cells(loop.at_head, going);
  learn(loop.at_head.back(), ALL_LANES);
}

LANE_INLINE int goes_round(mask *going, int rounds_made, int most) {
  if (!EXPORTING) return rounds_made < most && repeats(*going, rounds_made);
  if (!rounds_made) {
    if (most < 1 || !some(*going) || !graph.straight) return 0;
    std::vector<int> cells = read_cells(going);
    open_loops.push_back({graph.nodes.size(), graph.facts, cells, {}, std::vector<bool>(cells.size())});
    open_loops.back().carried.back() = true;
    enter_body(open_loops.back(), going, most);
    return 1;
  }
  OpenLoop &loop = open_loops.back();
  std::vector<int> after = read_cells(going);
  bool is_settled = true;
  leave_body(loop);
  for (size_t i = 0; i < after.size(); i++)
    if (after[i] != loop.at_head[i] && !loop.carried[i]) loop.carried[i] = true, is_settled = false;
  if (!is_settled && graph.straight) {
    enter_body(loop, going, most);
    return 1;
  }
  for (size_t i = 0; i < after.size(); i++)
    if (loop.carried[i]) statement(NODE_assign, loop.at_head[i], after[i]);
  statement(NODE_end_loop);
  write_cells(loop.at_head, going);
  open_loops.pop_back();
  return 0;
}

#endif
