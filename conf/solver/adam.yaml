# The paper's solver. Add penalty=hinged_l1 for its whole recipe.
name: adam
