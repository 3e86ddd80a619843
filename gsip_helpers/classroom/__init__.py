"""The commands that put the lessons in a student's or an instructor's hands.

lessons  find the notebooks, read their exercises, and compare them with their saved outputs
copies   write them to someone's folder, with the manual, and open that in JupyterLab
handout  a class's copy, without solutions
marking  nbgrader, set up to mark what the class hands in
"""
