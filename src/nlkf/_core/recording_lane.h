/* A lane that records what is done to it, standing in for lane.h in the recorder's C++ build of the kernels.

   A lane or mask is the number of a node in one graph. Equal nodes are shared, and constants are folded
   wherever that changes no bit, but for two things. A sum with zero is dropped, and with it the sign of a zero:
   see unsigned_zero. A product with zero is dropped, and its other factor is listed, since the result
   holds only if that is finite. A model's own operations are never folded in those two ways. */
#ifndef NLKF_RECORDING_LANE_H
#define NLKF_RECORDING_LANE_H

#include <array>
#include <cmath>
#include <cstring>
#include <map>
#include <vector>

#define LANES 1
#define PACK 1
#define LANE_INLINE static __attribute__((unused))
#define LANE_CALLED LANE_INLINE
#define FUSES graph.fuses
#define RECORDING 1
#define EXPORTING (graph.arena != nullptr)

/* _codegen/emit_recording.py spells these in C; those of the last line are for _export/functions.py alone. */
#define NODES(X) \
  X(constant) X(no_lanes) X(all_lanes) X(load) X(load_mask) X(library) X(model_library) X(search) X(fetch) \
  X(add) X(sub) X(mul) X(div) X(neg) X(fused) X(root) X(magnitude) X(larger) X(smaller) X(unsigned_zero) \
  X(mantissa) X(exponent) X(power_of_two) X(with_sign) X(choose) \
  X(less) X(at_most) X(equal) X(is_finite) X(both) X(either) X(others) \
  X(argument) X(return_if) X(variable) X(mask_variable) X(loop) X(assign) X(end_loop)
#define AS_NODE(name) NODE_##name,
#define AS_NODE_NAME(name) #name " "
enum { NODES(AS_NODE) };
#define NODE_NAMES NODES(AS_NODE_NAME)

enum { ZERO, NO_LANES, ALL_LANES }; /* the first nodes, so that zeroed memory holds 0.0 */
typedef std::array<int, 4> Node;    /* its kind, and up to three operands */

struct lane;
struct mask;
struct Graph {
  std::vector<Node> nodes;
  std::vector<double> constants;
  std::vector<int> guards;  /* masks that must be empty */
  std::vector<int> dropped; /* lanes that must be finite */
  std::map<Node, int> numbers;
  std::map<long long, int> constant_numbers;
  std::map<int, int> facts; /* masks that the guards show to be NO_LANES or ALL_LANES */
  size_t most_nodes;
  bool fuses;
  bool in_model;
  bool straight; /* false once the kernel has done what straight-line code cannot */
  const double *tables; /* these two are those of the Work whose piece is recorded */
  const lane *env;
  lane *arena;   /* these four only while exporting */
  long arena_size;
  mask *masks;
  int mask_count;
};
static Graph graph;

static int node(int kind, int a = 0, int b = 0, int c = 0) {
  if (graph.nodes.size() >= graph.most_nodes) {
    graph.straight = false;
    return graph.nodes.size() - 1;
  }
  auto found = graph.numbers.emplace(Node{kind, a, b, c}, (int)graph.nodes.size());
  if (found.second) graph.nodes.push_back(found.first->first);
  return found.first->second;
}

static int constant(double value) {
  long long bits;
  std::memcpy(&bits, &value, sizeof bits);
  auto found = graph.constant_numbers.emplace(bits, (int)graph.constants.size());
  if (found.second) graph.constants.push_back(value);
  return node(NODE_constant, found.first->second);
}

LANE_INLINE void begin_graph(size_t most_nodes, bool fuses) {
  graph = Graph();
  graph.most_nodes = most_nodes;
  graph.fuses = fuses;
  graph.straight = true;
  constant(0);
  node(NODE_no_lanes);
  node(NODE_all_lanes);
}

struct lane {
  long long id;
  lane() = default;
  lane(double value) : id(constant(value)) {}
};
struct mask {
  int id;
  mask() = default;
  mask(int id) : id(id) {}
};
typedef lane pack;

struct InModel {
  InModel() { graph.in_model = true; }
  ~InModel() { graph.in_model = false; }
};
#define RUNNING_A_MODEL InModel scope

static lane numbered(int id) { lane a; a.id = id; return a; }
static lane made(int kind, lane a, lane b = 0.0, lane c = 0.0) { return numbered(node(kind, a.id, b.id, c.id)); }
static Node node_of(int id) { return graph.nodes[id]; }
static bool is_known(lane a) { return node_of(a.id)[0] == NODE_constant; }
static double value_of(lane a) { return graph.constants[node_of(a.id)[1]]; }
static bool is(lane a, double value) { return is_known(a) && value_of(a) == value; }
static bool vanishes(lane a) { return !graph.in_model && is(a, 0); }
static bool drops(lane zero, lane other) {
  if (!vanishes(zero) || is_known(other)) return false;
  graph.dropped.push_back(other.id);
  return true;
}

LANE_INLINE lane operator-(lane a) {
  if (is_known(a)) return -value_of(a);
  return node_of(a.id)[0] == NODE_neg ? numbered(node_of(a.id)[1]) : made(NODE_neg, a);
}
LANE_INLINE lane operator+(lane a, lane b) {
  if (is_known(a) && is_known(b)) return value_of(a) + value_of(b);
  if (vanishes(a) || vanishes(b)) return vanishes(a) ? b : a;
  return a.id < b.id ? made(NODE_add, a, b) : made(NODE_add, b, a);
}
LANE_INLINE lane operator-(lane a, lane b) {
  if (is_known(a) && is_known(b)) return value_of(a) - value_of(b);
  if (a.id == b.id && drops(0.0, a)) return 0.0;
  if (vanishes(a) || vanishes(b)) return vanishes(b) ? a : -b;
  return made(NODE_sub, a, b);
}
LANE_INLINE lane operator*(lane a, lane b) {
  if (is_known(a) && is_known(b)) return value_of(a) * value_of(b);
  if (drops(a, b) || drops(b, a)) return 0.0;
  if (is(a, 1) || is(b, 1)) return is(a, 1) ? b : a;
  if (is(a, -1) || is(b, -1)) return is(a, -1) ? -b : -a;
  return a.id < b.id ? made(NODE_mul, a, b) : made(NODE_mul, b, a);
}
LANE_INLINE lane operator/(lane a, lane b) {
  if (is_known(a) && is_known(b)) return value_of(a) / value_of(b);
  return is(b, 1) ? a : made(NODE_div, a, b);
}
LANE_INLINE lane fused(lane a, lane b, lane c) {
  if (!graph.fuses || vanishes(a) || vanishes(b) || vanishes(c) || is(a, 1) || is(b, 1) || is(a, -1) || is(b, -1))
    return a * b + c;
  if (is_known(a) && is_known(b) && is_known(c)) return std::fma(value_of(a), value_of(b), value_of(c));
  return a.id < b.id ? made(NODE_fused, a, b, c) : made(NODE_fused, b, a, c);
}
LANE_INLINE lane fused_pack(lane a, lane b, lane c) { return fused(a, b, c); }
LANE_INLINE lane zero_pack() { return 0.0; }
LANE_INLINE lane splat(double a) { return a; }
LANE_INLINE lane root(lane a) { return is_known(a) ? lane(std::sqrt(value_of(a))) : made(NODE_root, a); }
LANE_INLINE lane magnitude(lane a) { return is_known(a) ? lane(std::fabs(value_of(a))) : made(NODE_magnitude, a); }
LANE_INLINE lane unsigned_zero(lane a) { return is_known(a) ? lane(value_of(a) + 0.0) : made(NODE_unsigned_zero, a); }
LANE_INLINE lane with_sign(lane a, lane b) {
  return is_known(a) && is_known(b) ? lane(std::copysign(value_of(a), value_of(b))) : made(NODE_with_sign, a, b);
}
LANE_INLINE lane mantissa(lane a) {
  return is(a, 1) || node_of(a.id)[0] == NODE_mantissa ? a : made(NODE_mantissa, a);
}
LANE_INLINE lane exponent(lane a) { return mantissa(a).id == a.id ? lane(0.0) : made(NODE_exponent, a); }
LANE_INLINE lane power_of_two(lane k) { return made(NODE_power_of_two, k); }
LANE_INLINE lane library_call(int code, lane a, lane b) {
  return numbered(node(graph.in_model ? NODE_model_library : NODE_library, a.id, b.id, code));
}

/* Compiled code is given the tables and the parameters of the recorded Work, and a mode's lie further on in those. */
static long first_entry(const double *tables, const lane *env, long first) {
  return first < 0 ? first - (env - graph.env) : first + (tables - graph.tables);
}
LANE_INLINE lane search(const double *tables, const lane *env, long first, long count, lane x) {
  return numbered(node(NODE_search, x.id, first_entry(tables, env, first), count));
}
LANE_INLINE lane fetch(const double *tables, const lane *env, long first, long count, lane index) {
  return numbered(node(NODE_fetch, index.id, first_entry(tables, env, first), count));
}

/* A mask made before a guard may be known since. */
static int resolved(mask m) {
  auto fact = graph.facts.find(m.id);
  if (fact != graph.facts.end()) return fact->second;
  return m.id == ZERO ? NO_LANES : m.id;
}
static mask truth(bool holds) { return holds ? ALL_LANES : NO_LANES; }
static mask joined(int kind, int absorbing, mask a, mask b) {
  int p = resolved(a), q = resolved(b), neutral = NO_LANES + ALL_LANES - absorbing;
  if (p == absorbing || q == absorbing) return absorbing;
  if (p == neutral || q == neutral || p == q) return p == neutral ? q : p;
  return resolved(p < q ? node(kind, p, q) : node(kind, q, p));
}
LANE_INLINE mask no_lanes() { return NO_LANES; }
LANE_INLINE mask operator&(mask a, mask b) { return joined(NODE_both, NO_LANES, a, b); }
LANE_INLINE mask operator|(mask a, mask b) { return joined(NODE_either, ALL_LANES, a, b); }
LANE_INLINE mask operator~(mask m) {
  int id = resolved(m);
  if (id <= ALL_LANES) return truth(id == NO_LANES);
  return resolved(node_of(id)[0] == NODE_others ? node_of(id)[1] : node(NODE_others, id));
}

LANE_INLINE lane choose(mask m, lane a, lane b) {
  int id = resolved(m);
  if (id <= ALL_LANES || a.id == b.id) return id == ALL_LANES ? a : b;
  if (node_of(id)[0] == NODE_others) return choose(node_of(id)[1], b, a);
  return numbered(node(NODE_choose, id, a.id, b.id));
}
LANE_INLINE mask less(lane a, lane b) {
  return is_known(a) && is_known(b) ? truth(value_of(a) < value_of(b)) : resolved(node(NODE_less, a.id, b.id));
}
LANE_INLINE mask at_most(lane a, lane b) {
  return is_known(a) && is_known(b) ? truth(value_of(a) <= value_of(b)) : resolved(node(NODE_at_most, a.id, b.id));
}
LANE_INLINE mask equal(lane a, lane b) {
  Node n = node_of(a.id);
  if (is_known(a) && is_known(b)) return truth(value_of(a) == value_of(b));
  if (n[0] == NODE_choose && is_known(b) && is_known(numbered(n[2])) && is_known(numbered(n[3]))) /* a flag */
    return (mask(n[1]) & equal(numbered(n[2]), b)) | (~mask(n[1]) & equal(numbered(n[3]), b));
  return resolved(node(NODE_equal, a.id, b.id));
}
LANE_INLINE mask is_finite(lane a) {
  return is_known(a) ? truth(std::isfinite(value_of(a))) : resolved(node(NODE_is_finite, a.id));
}
LANE_INLINE lane larger(lane a, lane b) {
  return is_known(a) && is_known(b) ? choose(less(a, b), b, a) : made(NODE_larger, a, b);
}
LANE_INLINE lane smaller(lane a, lane b) {
  return is_known(a) && is_known(b) ? choose(less(b, a), b, a) : made(NODE_smaller, a, b);
}

#include "recording_flow.h"

#endif
